# Shows the optional keys; docs/lab.md explains them. Times count from the start of the warm-up.
phy: ofdm
snr_db: 6
path_loss_exponent: 3.5
fading: {sigma_db: 1.5, coherence_s: 0.2}
hidden: [[camera, sensor]]
ap:
  adapter: {reports_tx_status: false}
stations:
- name: desk
  x: 0.45
  y: 0.1
  downlink: 0.5
  failures: [{at_s: 10, restart_s: 13}]
- {name: printer, x: 0.5, y: -0.1, uplink: idle, adapter: {passes_damaged: false}}
- {name: camera, x: 1.0, y: 0.0}
- {name: laptop, x: 0.3, y: 0.3, moves: [{at_s: 15, x: 0.9, y: 0.3}]}
- {name: sensor, x: -0.7, y: 0.0, uplink: 0.01, packet_bytes: 100, start_s: 8, stop_s: 20}
