site_name: jaxchain
site_description: Bifurcation diagrams, basin maps and Lyapunov spectra of your ODE model
site_dir: build/site
# With plain file names, the built site can be read straight from its folder.
use_directory_urls: false

theme:
  name: material
  font: false  # the reader's own fonts, so that nothing is fetched from elsewhere
  icon:
    logo: material/chart-scatter-plot
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

extra:
  generator: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences

# `mkdocs build --strict` fails on any of these warnings.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery:
      - Ten pictures: gallery.md
      - A food chain with noise: gallery-noise.md
      - A food chain with a delay: gallery-delay.md
  - How to:
      - Write a model: write-a-model.md
      - Use an XPPAUT file: xppaut.md
      - Iterate a map: maps.md
      - Add pulses, resets and switches: events.md
      - Add noise: noise.md
      - Add delays: delays.md
      - Explore a model in the browser: explore.md
      - Simulate many runs: simulate.md
      - Draw a bifurcation diagram: scan.md
      - Measure Lyapunov exponents: lyapunov.md
      - Map basins of attraction: basins.md
      - Find equilibria and bifurcations: equilibria.md
      - Follow cycles: cycles.md
      - Follow curves in two parameters: curves.md
      - Draw a phase plane: phase-plane.md
      - Decide persistence: persistence.md
      - Test a Lyapunov or Dulac function: global-stability.md
      - Find which parameter matters: sensitivity.md
      - Fit a model to data: fitting.md
      - Write a report: report.md
      - Make a figure for a journal: journal.md
      - Use results in MATLAB or R: matlab-and-r.md
      - Run something large: scale.md
      - Use a GPU: gpu.md
      - Compare with other solvers: bench.md
  - Explanation:
      - Accuracy and solvers: methods/accuracy.md
      - Stiff models: methods/stiff.md
      - How maps, events and switches are run: methods/jumps.md
      - How noise is integrated: methods/noise.md
      - How delays are integrated: methods/delays.md
      - How regimes are decided: methods/regimes.md
      - How exponents are measured: methods/exponents.md
      - How basins are mapped: methods/attractors.md
      - How equilibria are found: methods/continuation.md
      - How cycles and curves are followed: methods/cycles.md
      - How persistence is decided: methods/invasion.md
      - How derivatives and indices are computed: methods/derivatives.md
      - Engines: engines.md
      - Performance: performance.md
      - The five papers: papers.md
      - Glossary: glossary.md
  - Reference:
      - Python API: reference/api.md
      - Commands: reference/commands.md
      - Model files: models.md
      - Results: results.md
      - Pictures: pictures.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md
