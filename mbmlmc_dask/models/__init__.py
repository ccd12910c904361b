"""A case as a Problem. Each family of models is one module; `problem.FAMILIES` lists them."""
