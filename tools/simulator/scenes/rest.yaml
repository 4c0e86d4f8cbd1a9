# Generic motion for 24 s, then still for as long as the run lasts.
route:
  start:
    - wait: 3
    - to: [3, 0]
    - {to: [3, 1.2], arrive: 24}
    - wait: 66
  lap: []
