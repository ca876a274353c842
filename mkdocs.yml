site_name: ntjax
theme: readthedocs
strict: true
nav:
  - index.md
  - Tutorials: [spectra.md, lasers.md, flame.md, beams.md, first-inversion.md]
  - Results: [results.md, trust.md, knowledge.md]
  - Larger work: [planning.md, batches.md, regularizers.md]
  - Evidence: [accuracy.md, performance.md, method.md, paper.md, ntfit.md]
  - Reference: [commands.md, api.md, reference.md, glossary.md, architecture.md]
markdown_extensions: [mkdocs-click, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            separate_signature: true
            docstring_options: { warnings: false }
