# The site's configuration. nbs/_quarto.yml links here, so paths are relative to nbs/.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: litera
    css: site.css
    include-after-body: scrolling.html
    toc: true
    html-math-method:
      method: katex
      url: https://cdn.jsdelivr.net/npm/katex@0.16.11/dist/ # the tests serve npm's copy of this version
    grid: # narrow margins leave room for 88 characters of code
      sidebar-width: 250px
      body-width: 900px
      margin-width: 200px

website:
  title: partrec
  description: Recover the constant regions of a noisy series, image or volume
  page-navigation: true
  navbar:
    background: light
    search: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - text: Start here
        href: index.ipynb
      - section: The method
        contents:
          - 01_model.ipynb
          - 02_dyadic.ipynb
          - 03_constrained.ipynb
          - 04_merging.ipynb
          - 05_metrics.ipynb
      - section: Theory
        contents:
          - 06_guarantees.ipynb
          - 07_consistency.ipynb
          - 08_lower_bound.ipynb
      - section: Rivals and experiments
        contents:
          - rivals/exact.ipynb
          - rivals/total_variation.ipynb
          - 09_experiments.ipynb
      - section: Beyond the paper
        contents:
          - recover/overview.ipynb
          - recover/noise.ipynb
          - recover/pieces.ipynb
          - recover/explain.ipynb
          - recover/outline.ipynb
          - recover/cut.ipynb
          - recover/marks.ipynb
          - recover/error_bars.ipynb
          - recover/series.ipynb
          - recover/accuracy.ipynb
          - recover/series_accuracy.ipynb
          - recover/performance.ipynb
      - section: In practice
        contents:
          - guide/nuclei.ipynb
          - guide/porosity.ipynb
          - guide/maps.ipynb
          - guide/experiment.ipynb
          - guide/painting.ipynb
          - guide/series.ipynb
          - guide/widgets.ipynb
      - section: Reference
        contents:
          - reference/index.ipynb
          - reference/recover.ipynb
          - reference/partition.ipynb
          - reference/tables.ipynb
          - reference/plots.ipynb
          - reference/widgets.ipynb
          - reference/estimators.ipynb
          - reference/metrics.ipynb
          - reference/shapes.ipynb
          - reference/theory.ipynb
          - reference/arrays.ipynb
          - reference/files.ipynb
          - reference/notation.ipynb
          - reference/paper.ipynb
          - reference/bibliography.ipynb
      - section: Internals
        contents:
          - section: Core
            contents:
              - internals/core/types.ipynb
              - internals/core/runtime.ipynb
              - internals/core/lattice.ipynb
              - internals/core/place.ipynb
              - internals/core/times.ipynb
              - internals/core/arrays.ipynb
              - internals/core/sigma.ipynb
              - internals/core/results.ipynb
              - internals/core/writing.ipynb
              - internals/core/distributed.ipynb
          - section: The dyadic programme
            contents:
              - internals/dp/rows.ipynb
              - internals/dp/tiles.ipynb
          - section: The steps of recover
            contents:
              - internals/recover/calls.ipynb
              - internals/recover/stages.ipynb
              - internals/recover/hierarchy.ipynb
          - section: Graphs and windows
            contents:
              - internals/graph/regions.ipynb
              - internals/windows/patches.ipynb
          - section: The model of a picture
            contents:
              - internals/model/standardised.ipynb
              - internals/model/criteria.ipynb
          - section: Calibrating
            contents:
              - internals/calibrate/decisions.ipynb
              - internals/calibrate/shading.ipynb
              - internals/calibrate/noise.ipynb
              - internals/calibrate/route.ipynb
              - internals/calibrate/cut.ipynb
          - section: Pictures in plain noise
            contents:
              - internals/pictures/sharp/regions.ipynb
              - internals/pictures/sharp/boundaries.ipynb
              - internals/pictures/sharp/curves.ipynb
          - section: Textured pictures
            contents:
              - internals/pictures/textured/regions.ipynb
          - section: Marks
            contents:
              - internals/marks/learning.ipynb
          - section: Series
            contents:
              - internals/series/changes.ipynb
              - internals/series/models.ipynb
              - internals/series/search.ipynb
              - internals/series/seasons.ipynb
              - internals/series/steps.ipynb
              - internals/series/regions.ipynb
          - section: The paper's estimators
            contents:
              - internals/paper/dyadic.ipynb
              - internals/paper/links.ipynb
              - internals/paper/counting.ipynb
              - internals/paper/trees.ipynb
              - internals/paper/flows.ipynb
              - internals/paper/protocols.ipynb
          - section: Behind the public names
            contents:
              - internals/public/partition.ipynb
              - internals/public/calibration.ipynb
              - internals/public/objects.ipynb
              - internals/measure/clumps.ipynb
              - internals/measure/observations.ipynb
              - internals/public/tables.ipynb
              - internals/public/boundaries.ipynb
              - internals/measure/bootstrap.ipynb
              - internals/public/uncertainty.ipynb
              - internals/public/noise.ipynb
              - internals/public/scattered.ipynb
              - internals/public/shapes.ipynb
              - internals/public/tilings.ipynb
          - section: File formats
            contents:
              - internals/io/formats.ipynb
              - internals/io/contents.ipynb
              - internals/io/pictures.ipynb
              - internals/io/tiffs.ipynb
              - internals/io/maps.ipynb
              - internals/io/stores.ipynb
              - internals/io/instruments.ipynb
              - internals/io/text.ipynb
              - internals/io/sheets.ipynb
              - internals/io/read.ipynb
              - internals/io/inputs.ipynb
          - section: The command line
            contents:
              - internals/cli/arguments.ipynb
              - internals/cli/delivery.ipynb
              - internals/cli/fitting.ipynb
              - internals/cli/commands.ipynb
          - section: Plots and widgets
            contents:
              - internals/ui/drawing.ipynb
              - internals/ui/figures.ipynb
              - internals/ui/plots.ipynb
              - internals/ui/docstrings.ipynb
              - internals/ui/controls.ipynb
              - internals/ui/widgets.ipynb
              - internals/ui/lessons.ipynb
