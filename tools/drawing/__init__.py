"""What the live view and the report share: one theme, and the geometry of a map."""

from pathlib import Path

THEME = Path(__file__).with_name("theme.css")
TAG_COLOURS = 8  # --tag0 to --tag7 in the theme
