"""The explorer: a page on which a model's diagram, chart and basins follow its sliders.

- `launch` is the way in, and `server` guards the page. A `source` holds the model.
- A `view` says what is to be shown, and is kept in the page's address.
- `calls` turns it into calls of the public functions, which a `scheduler` runs and cancels.
- `session` joins those to one page's `controls` and `plots`. `saving` serves its files.
"""
