# Generic motion for 24 s, then a constant 0.1 m/s, corners included.
route:
  start:
    - wait: 3
    - {to: [5, 0], arrive: 23}
  lap:
    - {to: [7, 0], speed: 0.1}
    - {to: [7, 3.5], speed: 0.1}
    - {to: [0, 3.5], speed: 0.1}
    - {to: [0, 0], speed: 0.1}
  laps: 1
