"""The whole study of a model, as one page. Its parts are the commands that the page shows."""
