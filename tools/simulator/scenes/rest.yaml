# Generic motion for 24 s, then still for as long as the run lasts.
route:
  start:
    - wait: 3
    - to: [3.5, 0]
    - {to: [3.5, 1.5], arrive: 24}
    - wait: 66
  lap: []
