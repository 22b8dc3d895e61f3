# The search is for users' pages.
search: false
