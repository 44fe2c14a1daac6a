# For a CMake project, in an image that has flakerec installed.
test:
  script:
    - cmake -S . -B build && cmake --build build
    - >
      flakerec ctest --drop-secrets --test-dir build -j "$(nproc)"
      --output-on-failure --output-junit junit.xml --repeat until-pass:2
  after_script:
    - if [ -d flakerec-out ]; then flakerec collect -o flakerec-report flakerec-out; fi
  artifacts:
    when: always
    expire_in: 1 week
    paths:
      - flakerec-report
    reports:
      junit: build/junit.xml
