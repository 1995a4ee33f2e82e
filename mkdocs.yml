site_name: fedapnea
site_dir: build/docs
strict: true
use_directory_urls: false
exclude_docs: /tools/
hooks: [docs/tools/mkdocs_hooks.py]
watch: [README.md, CHANGELOG.md]

# This theme brings its fonts along. Its highlighter would come from another host, so Pygments does that.
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]
markdown_extensions:
  - codehilite: {noclasses: true, guess_lang: false}
  - toc: {permalink: "#"}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/score.md
      - guides/pair.md
      - guides/compare.md
      - guides/train.md
      - guides/plugins.md
      - guides/site.md
      - guides/coordinate.md
      - guides/deploy.md
      - guides/flower-app.md
  - Reference:
      - Commands: reference/commands.md
      - Python API: reference/python.md
      - reference/formats.md
      - reference/files.md
      - JSON keys: reference/json.md
      - Settings and limits: reference/settings.md
      - Models and studies: reference/models.md
      - glossary.md
      - changelog.md
  - Explanation:
      - methods.md
      - privacy.md
      - results.md
      - Model card: model-card.md
      - papers.md
      - architecture.md
