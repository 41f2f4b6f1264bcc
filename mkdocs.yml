site_name: Driftlab
site_description: A Python sandbox for mobile-robot state estimation
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [tools/manual/site.py]
extra_css: [site.css]
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - index.md
  - Learn: [tutorial.md, concepts.md, viewer.md]
  - Fuse my robot's log: [fusion.md, logs.md, verdict.md, attitude.md, own-sensor.md]
  - Map a building: [mapping.md, smoothing.md]
  - Calibrate: [calibration.md]
  - Test my estimator: [python.md, scenarios.md, statistics.md, scoring.md]
  - Go to the field: [field-trials.md, serial.md, mirror-camera.md]
  - The five methods:
      - landmark-slam.md
      - localization.md
      - scan-fusion.md
      - camera-network.md
      - gyro-vision.md
      - papers.md
  - Reference:
      - reference/commands.md
      - reference/keys.md
      - reference/metrics.md
      - reference/python.md
      - reference/logs.md
      - formats.md
      - limits.md
      - reference/sizes.md
      - speed.md
      - reference/benchmarks.md
      - contributing.md
