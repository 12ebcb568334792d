version: "2"

linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - misspell
    - nolintlint
  settings:
    # Protocols are state machines that act through overlay.Env alone, so that a
    # seed replays a run. depguard, forbidigo and the rules in internal/lint/rules.go hold
    # them to it.
    depguard:
      rules:
        protocols:
          files:
            - "**/overlay/*.go"
            - "**/pulsarcast/*.go"
            - "**/pulsarcast/{event,protocol,tree}/*.go"
            - "**/scoutsubs/*.go"
            - "**/fastdelivery/*.go"
            - "**/vitis/*.go"
            - "**/filtertable/*.go"
            - "**/tracker/*.go"
            - "**/backup/*.go"
            - "!$test"
          deny:
            - { pkg: sync, desc: a protocol takes no lock }
            - { pkg: golang.org/x/sync, desc: a protocol starts no goroutine }
            - { pkg: context, desc: a protocol never blocks }
            - { pkg: crypto/rand, desc: use Env.Rand }
            - { pkg: net, desc: use Env.Send }
            - { pkg: os, desc: use overlay.Store }
            - { pkg: github.com/smartpubsub/smartpubsub/internal/p2p, desc: a protocol runs on any Env }
            - { pkg: github.com/smartpubsub/smartpubsub/internal/sim, desc: a protocol runs on any Env }
    errorlint:
      comparison: false # io.EOF means a clean end only when it is not wrapped
    forbidigo:
      analyze-types: true
      forbid:
        - { pattern: '^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$', msg: use overlay.Clock }
        - { pattern: '^rand\.(Int.*|Uint.*|Float.*|N|Perm|Shuffle|NormFloat64|ExpFloat64|Read)$', msg: use Env.Rand }
        - { pattern: '^maps\.(All|Keys|Values)$', msg: map order must not decide anything; use overlay.Map }
        - { pattern: '^(fmt\.Print.*|print|println)$', msg: a library doesn't print }
    gocritic:
      disable-all: true
      enabled-checks: [ruleguard]
      settings:
        ruleguard:
          failOn: all
          rules: ${base-path}/internal/lint/rules.go
  exclusions:
    rules:
      - linters: [forbidigo, gocritic]
        path-except: ^(overlay|pulsarcast|scoutsubs|fastdelivery|vitis|filtertable|tracker|backup)/
      - linters: [forbidigo]
        source: slices\.Sorted\(maps\.
      - linters: [forbidigo, gocritic]
        path: _test\.go$

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
