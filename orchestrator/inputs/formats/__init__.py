"""Files of other tools, known by their content. Each becomes a plain table, which is then read as any other."""
