# The site's configuration. nbs/_quarto.yml links here, so paths are relative to nbs/.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: litera
    toc: true
    html-math-method: katex

website:
  title: partrec
  description: Recover the constant regions of a noisy series, image or volume
  page-navigation: true
  navbar:
    background: light
    search: true
  sidebar:
    style: floating
    contents:
      - index.ipynb
      - section: The method
        contents:
          - 01_model.ipynb
          - 02_dyadic.ipynb
          - 03_rows.ipynb
          - 03_tiles.ipynb
          - 04_constrained.ipynb
          - 05_merging.ipynb
          - 06_metrics.ipynb
          - 07_hierarchical.ipynb
          - 07_tilings.ipynb
          - 08_guarantees.ipynb
          - 08_consistency.ipynb
          - 09_lower_bound.ipynb
      - section: The experiments
        contents:
          - 10_flows.ipynb
          - 10_total_variation.ipynb
          - 11_protocols.ipynb
          - 11_experiments.ipynb
      - section: Recovery without tuning
        contents:
          - 20_recovery.ipynb
          - 21_regions.ipynb
          - 22_boundaries.ipynb
          - 23_facets.ipynb
          - 24_relaxation.ipynb
          - 24_curves.ipynb
          - 24_segments.ipynb
          - 24_necks.ipynb
          - 25_changes.ipynb
          - 25_scenes.ipynb
          - 25_windows.ipynb
          - 28_accuracy.ipynb
          - 29_case_studies.ipynb
          - 27_scattered.ipynb
      - section: Reference
        contents:
          - 26_shapes.ipynb
          - 29_rectangles.ipynb
          - 30_arrays.ipynb
          - 30_lattice.ipynb
          - 31_partition.ipynb
          - 32_noise.ipynb
          - 32_calibration.ipynb
          - 32_diagnostics.ipynb
          - 33_plots.ipynb
          - 34_files.ipynb
          - 34_contents.ipynb
          - 34_pictures.ipynb
          - 34_volumes.ipynb
          - 34_text.ipynb
          - 34_sheets.ipynb
          - 34_tables.ipynb
          - 34_outputs.ipynb
          - 35_cli.ipynb
          - 36_distributed.ipynb
          - 37_performance.ipynb
          - 39_runtime.ipynb
