site_name: rbmc
site_dir: build/site
strict: true
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [host]
          options: { show_root_heading: true, show_source: false, show_bases: false, heading_level: 3 }
nav:
  - index.md
  - Tutorial: [tutorial.md]
  - Recipes: [recipes.md, plugging-in.md]
  - Reference:
      - problems.md
      - systems.md
      - contracts.md
      - events.md
      - sensitivities.md
      - distributions.md
      - rare-events.md
      - exercise.md
      - sweeps.md
      - prepared.md
      - combinations.md
      - commands.md
      - python.md
      - api.md
      - scaling.md
      - boards.md
      - tailored.md
      - core.md
      - protocol.md
      - glossary.md
  - Explanation:
      - method.md
      - numerics.md
      - sdes.md
      - gaussian.md
      - theorems.md
      - architecture.md
      - gateware.md
      - performance.md
      - contributing.md
