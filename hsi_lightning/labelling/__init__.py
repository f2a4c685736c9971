"""The page on which labels are painted, and its server. It reaches models only through a Session."""

PROJECT_FILE = "project.json"  # It marks a folder as a project.
