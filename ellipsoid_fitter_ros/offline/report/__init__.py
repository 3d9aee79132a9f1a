"""The HTML report. It draws on a plain canvas, so it needs neither a network nor WebGL, and stays small."""
