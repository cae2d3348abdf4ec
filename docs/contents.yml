root: README
subtrees:
  - entries:
      - file: docs/README
  - caption: Start
    entries:
      - file: docs/start/install
      - file: docs/start/first-fit
      - file: docs/start/conventions
      - file: docs/start/glossary
  - caption: How to
    entries:
      - file: docs/how-to/learn-a-model
      - file: docs/how-to/run-on-hardware
      - file: docs/how-to/map-a-device
      - file: docs/how-to/learn-layers
      - file: docs/how-to/analyse-your-data
      - file: docs/how-to/use-a-result
  - caption: How it works
    entries:
      - file: docs/how-it-works/protocol
      - file: docs/how-it-works/fit
      - file: docs/how-it-works/effects
      - file: docs/how-it-works/designs
      - file: docs/how-it-works/simulators
  - caption: Reference
    entries:
      - file: docs/reference/api
      - file: docs/reference/cli
      - file: docs/reference/findings
      - file: docs/reference/results
      - file: docs/reference/formats
      - file: docs/reference/limits
  - caption: Tutorials
    entries:
      - glob: tutorials/*
  - caption: The project
    entries:
      - file: docs/benchmarks
      - file: docs/architecture
      - file: CONTRIBUTING
