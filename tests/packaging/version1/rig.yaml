version: 1
array:
  antennas: [[0.013, -0.0075], [-0.013, -0.0075], [0.0, 0.015]]
  position: [0.05, 0]
  height: 0.4
  phase_offsets:
    157: [0.0, -1.14, 2.52]
exciter: {channel: 165}
tags:
  keys: {channel: 157}
  6: {channel: 153}
odometry: {distance_noise: 0.02, heading_noise: 0.01, turn_noise: 0.05}
imu:
  gyro_noise: 0.0002
  accel_noise: 0.002
  gyro_bias: 0.01
  accel_bias: 0.1
  mounting: [3.1416, 0, 0]
  hard_iron: [4, -2, 0]
  soft_iron: [[1.02, 0.01, 0], [0.01, 0.98, 0], [0, 0, 1]]
devices:
  card: {interface: wlan0, channel: 157, group: 26, file: csi.dat}
  imu: {port: /dev/ttyACM0, baud: 230400}
  robot: /dev/ttyUSB0
