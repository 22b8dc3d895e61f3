# The site's configuration. nbs/_quarto.yml links here, so paths are relative to nbs/.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: litera
    css: site.css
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
    collapse-level: 1
    contents:
      - text: Start here
        href: index.ipynb
      - 00_notation.ipynb
      - section: The method
        contents:
          - 01_model.ipynb
          - 02_dyadic.ipynb
          - 03_constrained.ipynb
          - 04_merging.ipynb
          - 05_metrics.ipynb
      - section: Theory and experiments
        contents:
          - 06_guarantees.ipynb
          - 07_consistency.ipynb
          - 08_lower_bound.ipynb
          - 09_hierarchical.ipynb
          - 10_tilings.ipynb
          - 11_total_variation.ipynb
          - 12_protocols.ipynb
          - 13_experiments.ipynb
      - section: Beyond the paper
        contents:
          - text: recover, partrec's own method
            href: 14_recovery.ipynb
          - text: Merging, best pair first
            href: 15_regions.ipynb
          - 16_boundaries.ipynb
          - 17_facets.ipynb
          - 18_relaxation.ipynb
          - 19_curves.ipynb
          - 20_changes.ipynb
          - 21_accuracy.ipynb
      - section: In practice
        contents:
          - 22_case_studies.ipynb
          - 23_widgets.ipynb
          - 24_arrays.ipynb
          - 25_noise.ipynb
          - 26_calibration.ipynb
          - 27_diagnostics.ipynb
          - 28_scattered.ipynb
          - 29_files.ipynb
          - 30_tables.ipynb
          - 31_cli.ipynb
          - 32_distributed.ipynb
          - 33_performance.ipynb
      - section: Reference
        contents:
          - 34_api.ipynb
          - 35_lattice.ipynb
          - 36_partition.ipynb
          - 37_plots.ipynb
          - 38_shapes.ipynb
      - section: Internals
        contents:
          - section: The dyadic programme
            contents:
              - 39_rows.ipynb
              - 40_tiles.ipynb
              - 41_rectangles.ipynb
          - section: Boundaries
            contents:
              - 42_scenes.ipynb
              - 43_segments.ipynb
              - 44_necks.ipynb
              - 45_slivers.ipynb
              - 46_windows.ipynb
          - section: File formats
            contents:
              - 47_contents.ipynb
              - 48_pictures.ipynb
              - 49_volumes.ipynb
              - 50_stores.ipynb
              - 51_text.ipynb
              - 52_sheets.ipynb
              - 53_outputs.ipynb
          - section: Widgets
            contents:
              - 54_dyadic_widget.ipynb
              - 55_merging_widget.ipynb
              - 56_lower_bound_widget.ipynb
          - 57_flows.ipynb
          - 58_runtime.ipynb
