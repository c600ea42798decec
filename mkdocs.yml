site_name: epimodels
site_description: Bayesian epidemic and epi-economic models in JAX
strict: true
hooks: [manual/hooks.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # so that no page asks another site for anything
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - models.md
      - other-tools.md
  - How to:
      - data.md
      - checking.md
      - outputs.md
      - batch.md
      - engines.md
  - Models:
      - Epidemics: [renewal.md, forecasting.md, sird.md, compartments.md, behavioral.md, implied-r.md, sir-macro.md]
      - Policy effects: [lockdown.md, audit.md, panel.md, svar.md, local-projections.md]
  - Notebooks: []  # hooks.py fills in the empty lists
  - Evidence:
      - benchmarks.md
      - scorecard.md
      - The papers' studies: [belgium.md, us.md, countries.md, netherlands.md]
  - Reference:
      - api.md
      - Commands: commands.md
      - architecture.md
      - Modules: []
