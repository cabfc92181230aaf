site_name: jaxsa
site_description: Fisheries stock assessment in Python and JAX
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            docstring_section_style: list
            docstring_options: { warnings: false }
nav:
  - Start:
      - Quick start: index.md
      - Installing: install.md
      - Your own data: data.md
      - Choosing a model: models.md
      - Coming from SAM, WHAM or TMB: peers.md
      - Coming from Stock Synthesis: ss3.md
  - Models:
      - The equations: equations.md
      - Describing a stock: stock.md
      - Areas and seasons: areas.md
      - Formulas, growth and samples: samples.md
      - SAM: sam.md
      - ASAP3 and WHAM: asap.md
      - Production models: production.md
      - Your own model: engine.md
  - From a fit to advice:
      - Diagnostics: diagnostics.md
      - MCMC: mcmc.md
      - Reference points: advice.md
      - Frameworks: frameworks.md
      - Compare runs: compare.md
      - Closed-loop testing: closed-loop.md
      - The report: report.md
  - Reference:
      - Files of results: output.md
      - The API: api.md
      - Benchmarks: speed.md
      - Simulation studies: simulation.md
      - The code: code.md
