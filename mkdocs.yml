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
hooks: [docs/equations_as_mathml.py]
exclude_docs: |
  *.py
  __pycache__
nav:
  - Home: index.md
  - Tutorials:
      - A first assessment: tutorials/first-assessment.md
      - Mending a fit: tutorials/mending-a-fit.md
      - Testing a harvest rule: tutorials/harvest-rule.md
      - A Stock Synthesis model: tutorials/from-ss3.md
      - A stock with only an index: tutorials/index-only.md
      - Using gradients: tutorials/gradients.md
      - Derivatives through the assessment: tutorials/derivatives.md
  - How-to guides:
      - Install jaxsa: install.md
      - Bring your own data: data.md
      - Come from SAM, WHAM or TMB: peers.md
      - Come from Stock Synthesis: ss3.md
      - Fit SAM's files: sam.md
      - Fit an ASAP3 file: asap.md
      - Fit a production model: production.md
      - Add areas and seasons: areas.md
      - Write your own model: own-model.md
      - Differentiate and batch a fit: optimum.md
      - Find the best optimum: convergence.md
      - Check a fit: diagnostics.md
      - Sample by MCMC: mcmc.md
      - Give advice under a framework: frameworks.md
      - Test harvest rules: closed-loop.md
      - Advise by a procedure: procedures.md
      - Compare runs: compare.md
      - Make a report: report.md
      - Hand results in: export.md
      - From R: from-r.md
  - Reference:
      - Terms: terms.md
      - Settings of a stock: stock.md
      - Terms, growth and samples: samples.md
      - Reference points and projections: advice.md
      - A stock's own forecast: forecast.md
      - Files of results: output.md
      - The Python interface: api.md
      - References: references.md
  - Explanation:
      - Choosing a model: models.md
      - The equations: equations.md
      - How the engine works: engine.md
      - Agreement with other programs: agreement.md
      - Simulation studies: simulation.md
      - Speed: speed.md
      - A map of the code: code.md
