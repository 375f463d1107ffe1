site_name: psu-env
site_description: Pumped-storage hydro scheduling, with a proven bound
use_directory_urls: false  # so that the built pages also open straight from the disk

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]
hooks: [scripts/render_equations.py]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as where the pages are read as plain Markdown
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Guides:
      - guides/first-steps.md
      - guides/your-plant.md
      - guides/desk.md
      - guides/power-system.md
      - guides/policy.md
  - Reference:
      - reference/commands.md
      - reference/scenarios.md
      - reference/files.md
      - reference/rules.md
      - reference/solver.md
      - reference/validate.md
      - reference/results.md
      - reference/environments.md
      - reference/benchmark.md
      - reference/study.md
      - reference/data.md
  - Background:
      - method.md
      - figures.md
      - architecture.md
