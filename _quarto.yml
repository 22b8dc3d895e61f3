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
          - 04_constrained.ipynb
          - 05_merging.ipynb
          - 06_metrics.ipynb
      - section: Theory and experiments
        contents:
          - 08_guarantees.ipynb
          - 08_consistency.ipynb
          - 09_lower_bound.ipynb
          - 07_hierarchical.ipynb
          - 07_tilings.ipynb
          - 10_total_variation.ipynb
          - 11_protocols.ipynb
          - 11_experiments.ipynb
      - section: Beyond the paper
        contents:
          - text: recover, partrec's own method
            href: 20_recovery.ipynb
          - text: Merging, best pair first
            href: 21_regions.ipynb
          - 22_boundaries.ipynb
          - 23_facets.ipynb
          - 24_relaxation.ipynb
          - 24_curves.ipynb
          - 25_changes.ipynb
          - 28_accuracy.ipynb
      - section: In practice
        contents:
          - 29_case_studies.ipynb
          - 38_widgets.ipynb
          - 30_arrays.ipynb
          - 32_noise.ipynb
          - 32_calibration.ipynb
          - 32_diagnostics.ipynb
          - 27_scattered.ipynb
          - 34_files.ipynb
          - 34_tables.ipynb
          - 35_cli.ipynb
          - 36_distributed.ipynb
          - 37_performance.ipynb
      - section: Reference
        contents:
          - 40_api.ipynb
          - 30_lattice.ipynb
          - 31_partition.ipynb
          - 33_plots.ipynb
          - 26_shapes.ipynb
      - section: Internals
        contents:
          - section: The dyadic programme
            contents:
              - 03_rows.ipynb
              - 03_tiles.ipynb
              - 29_rectangles.ipynb
          - section: Boundaries
            contents:
              - 25_scenes.ipynb
              - 24_segments.ipynb
              - 24_necks.ipynb
              - 24_slivers.ipynb
              - 25_windows.ipynb
          - section: File formats
            contents:
              - 34_contents.ipynb
              - 34_pictures.ipynb
              - 34_volumes.ipynb
              - 34_stores.ipynb
              - 34_text.ipynb
              - 34_sheets.ipynb
              - 34_outputs.ipynb
          - section: Widgets
            contents:
              - 38_dyadic_widget.ipynb
              - 38_merging_widget.ipynb
              - 38_lower_bound_widget.ipynb
          - 10_flows.ipynb
          - 39_runtime.ipynb
