# For any CMake project. Set the variable FLAKEREC_URL to where you keep the archive that
# tools/release makes.
test:
  image: debian:13
  before_script:
    - apt-get update && apt-get install -y ca-certificates cmake curl g++ make
    - mkdir /opt/flakerec && curl -fsSL "$FLAKEREC_URL" | tar -xz -C /opt/flakerec --strip-components=1
    - ln -s /opt/flakerec/bin/flakerec /usr/local/bin
  script:
    - cmake -S . -B build -DCMAKE_CXX_FLAGS=-g && cmake --build build -j "$(nproc)"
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
