"""Showing results. They are laid out once, as tables, which text, HTML, CSV, frames and plots all draw on."""
