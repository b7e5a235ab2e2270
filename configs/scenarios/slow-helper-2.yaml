# The helper is too slow to forward whole packets, and the AP keeps most of a frame at 18 Mbit/s.
phy: ofdm
snr_db: 8.5
path_loss_exponent: 3.5
stations:
- {name: s1, x: 0.72, y: 0.0}
- {name: s2, x: 1.0, y: 0.0}
