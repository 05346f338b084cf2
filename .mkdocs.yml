site_name: xcpsi
docs_dir: docs
site_dir: site
theme: readthedocs
markdown_extensions: [tables, fenced_code]
nav:
  - Getting started: index.md
  - A copy-number cohort: copy-number.md
  - Sensors and grids: grids.md
  - Settings: settings.md
  - Seasons, trends and references: background.md
  - Noise: noise.md
  - Reading a result: results.md
  - Tables and labels: data.md
  - Plots: plots.md
  - Large data: large-data.md
  - The method: method.md
  - Validation: validation.md
  - The paper: paper.md
  - Performance: performance.md
  - API reference: api.md
  - Architecture: architecture.md
