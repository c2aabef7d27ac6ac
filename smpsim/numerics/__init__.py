"""Arrays to arrays. Nothing here knows a Model or Paths."""
