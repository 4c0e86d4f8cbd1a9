"""The figures that the Rover paper reports, measured on its robot in its room. Errors are in metres."""

BEARING_DEGREES = {True: 9.3, False: 18.1}  # median, by whether the tag is in sight

RUN = {"robot_live": 0.393, "tags_in_sight": 0.746, "tags_blocked": 1.459}

# By scene: during the generic motion, and afterwards with and without marginalization.
ROBOT = {
    "rest": {"before": 0.355, "flexible": 0.391, "none": 0.821},
    "cruise": {"before": 0.337, "flexible": 0.370, "none": 1.487},
    "stops": {"flexible": 0.432, "none": 0.834},
}
TAGS_IN_SIGHT = {
    "rest": {"flexible": 0.713, "none": 1.187},
    "cruise": {"flexible": 0.796, "none": 1.210},
    "stops": {"flexible": (0.464 + 0.793 + 0.782) / 3, "none": (1.468 + 1.823 + 1.243) / 3},
}

# By states in the window. The times are of C++ on a 1.3 GHz Core i5.
WINDOW_ERROR = {20: 0.702, 30: 0.453, 40: 0.386, 50: 0.365, 60: 0.372, 70: 0.370, 80: 0.359}
WINDOW_MILLISECONDS = {20: 18.29, 30: 27.40, 40: 39.21, 50: 58.50, 60: 99.38, 70: 158.17, 80: 235.42}
