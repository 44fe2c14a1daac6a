name: Upload flakerec captures
description: Gathers the captures of failed tests, annotates the job, and uploads one artifact.

inputs:
  sources:
    description: Output folders, bazel-testlogs or zip files, one on each line. They need not exist.
    default: |
      bazel-testlogs
      flakerec-out
  name:
    description: The artifact's name, which each job of a run needs its own of.
    default: flakerec-${{ github.job }}-${{ strategy.job-index }}-${{ github.run_attempt }}
  max-size:
    description: The artifact's size budget.
    default: 500M
  retention-days:
    description: How long to keep it. A trace holds whatever the test read.
    default: "7"
  flakerec:
    description: The program, if it is not on the PATH.
    default: flakerec

outputs:
  failures:
    description: Whether any test has left a capture, `true` or `false`.
    value: ${{ steps.collect.outputs.failures }}
  folder:
    description: The folder that was uploaded.
    value: ${{ steps.collect.outputs.folder }}

runs:
  using: composite
  steps:
    - id: collect
      shell: bash
      # Inputs go through variables, so that they stay text.
      env:
        SOURCES: ${{ inputs.sources }}
        MAX_SIZE: ${{ inputs.max-size }}
        PROGRAM: ${{ inputs.flakerec }}
      run: |
        sources=()
        while IFS= read -r source; do
          if [[ -e $source ]]; then sources+=("$source"); fi
        done <<<"$SOURCES"
        failures=false
        if ((${#sources[@]})); then
          folder=$(mktemp -d "$RUNNER_TEMP/flakerec-XXXXXX")
          "$PROGRAM" collect --max-size "$MAX_SIZE" -o "$folder" -- "${sources[@]}"
          if [[ -s $folder/annotations.txt ]]; then failures=true; fi
          echo "folder=$folder" >>"$GITHUB_OUTPUT"
        fi
        echo "failures=$failures" >>"$GITHUB_OUTPUT"
    - if: steps.collect.outputs.failures == 'true'
      uses: actions/upload-artifact@v7
      with:
        name: ${{ inputs.name }}
        path: ${{ steps.collect.outputs.folder }}
        retention-days: ${{ inputs.retention-days }}
        # The traces are compressed already.
        compression-level: 0
