# The hooks use the project's own environment, so they have the pinned versions that CI has.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: make lint
        language: system
        types_or: [python, jupyter, toml]
        pass_filenames: false
      - id: no-survey-files
        name: no respondents' rows
        entry: Survey files may hold respondents' rows. Keep them out of the repository.
        language: fail
        files: (?i)\.(dta|sav|zsav|sas7bdat|xpt)$
