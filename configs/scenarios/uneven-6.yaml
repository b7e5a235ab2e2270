# Links as they would be measured, each direction on its own. The numbers are made up.
# The loft hears the access point badly, the garage is heard badly, and the shed needs a helper.
phy: ofdm
stations:
- {name: hall}
- {name: kitchen}
- {name: study}
- {name: loft}
- {name: garage}
- {name: shed}
links:
  ap: {hall: 26, kitchen: 18, study: 14, loft: 3, garage: 11}
  hall: {ap: 23, kitchen: 19, study: 17, loft: 12, garage: 9}
  kitchen: {ap: 21, hall: 16, study: 6, garage: 18, shed: 12}
  study: {ap: 12, hall: 20, kitchen: 8, loft: 19}
  loft: {ap: 10, hall: 14, study: 15}
  garage: {ap: 4, hall: 5, kitchen: 14, shed: 17}
  shed: {kitchen: 9, garage: 20}
