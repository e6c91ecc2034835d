site_name: respgraph
site_description: Breathing rate from an ECG and a chest accelerometer. Not a medical device.
site_dir: build/site
use_directory_urls: false

theme:
  name: material
  font: false  # the pages fetch nothing from elsewhere
  features: [navigation.sections, content.code.copy]

plugins: [search]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorials:
      - tutorials/own-graph.md
      - tutorials/live-monitor.md
      - tutorials/regression.md
  - How-to guides:
      - Recordings and graphs:
          - how-to/running.md
          - how-to/reports.md
          - how-to/evaluation.md
          - how-to/sweeps.md
          - how-to/batches.md
          - how-to/python.md
          - how-to/writing-a-node.md
          - how-to/add-a-format.md
          - how-to/training.md
      - Live sensors:
          - how-to/build-a-sensor.md
          - how-to/live.md
          - how-to/polar.md
          - how-to/lsl.md
          - how-to/monitor.md
          - how-to/iot.md
          - how-to/stand-alone-monitor.md
      - Testing firmware:
          - how-to/rig.md
          - how-to/physical-bench.md
      - upgrading.md
  - Reference:
      - reference/glossary.md
      - Files:
          - reference/inputs.md
          - reference/text.md
          - reference/output.md
          - reference/statuses.md
          - reference/recordings.md
          - reference/evaluation.md
      - Graphs and Python:
          - reference/graphs.md
          - reference/nodes.md
          - reference/api.md
          - reference/node-classes.md
      - Live sensors:
          - reference/live-inputs.md
          - reference/monitor.md
          - reference/sinks.md
          - reference/device.md
          - reference/protocol.md
      - The rig:
          - reference/rig-tests.md
          - reference/bench-file.md
          - reference/virtual-bench.md
      - results.md
  - Explanation:
      - explanation/default.md
      - explanation/beats.md
      - explanation/accuracy.md
      - explanation/methods.md
      - explanation/quality-fusion.md
      - architecture.md
