# Two nodes, the relay and the channel between them. docs/guides/docker.md has the details.
#
#   SEND_A, SEND_B   a file for each node to send, before the endless generated traffic
#   RECEIVED         a folder of yours for what arrives, in place of the volume "received"
#   SECRET           a file from `apnc keys --secret FILE`, which RUN_AS can read, for the nodes
#   RUN_AS           the containers' UID:GID
#   DASHBOARD_PORT   where the dashboard is, in place of http://127.0.0.1:8080
#   BASE_IMAGE       what the image is built on
#   APNC_*           any setting, such as APNC_ESN0_DB=3; APNC_PROFILE is auto unless it is given

x-service: &service
  image: apnc
  pull_policy: never # it is built here; a registry's image of that name would be a stranger's
  user: "${RUN_AS:-10001:10001}"
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["keys:/keys"] # the entry point makes keys there, and links them at /tmp/keys
  stop_grace_period: 5s
  logging: {driver: json-file, options: {max-size: 10m, max-file: "2"}}
  healthcheck:
    # A process touches this file only while samples flow through it.
    test: ["CMD-SHELL", "find /tmp/health -newermt '5 seconds ago' | grep -q ."]
    interval: 2s
    retries: 3
    start_period: 5m # on a CPU unlike the builder's, the kernels are compiled first
  # Compose hands on only the variables that are named. A test holds this list to the settings.
  environment: [
    APNC_SYMBOL_RATE_HZ, APNC_SAMPLE_RATE_HZ, APNC_ROLLOFF, APNC_MODULATION, APNC_SEQUENCE_LENGTH,
    APNC_CYCLIC_GUARD, APNC_CODE, "APNC_PROFILE=${APNC_PROFILE:-auto}", APNC_BLOCK_BYTES, APNC_RUNG,
    APNC_RELAYING,

    APNC_SOLUTION, APNC_DECODER, APNC_TRUNCATION, APNC_ESTIMATOR_WINDOW, APNC_DETECTOR,
    APNC_ITERATIONS, APNC_SWAP_IQ, APNC_ESTIMATOR, APNC_EQUALISER,

    APNC_ESN0_DB, APNC_SEED, APNC_PRESET, APNC_DELAY_A_SYMBOLS, APNC_DELAY_B_SYMBOLS,
    APNC_FIXED_DELAYS, APNC_MULTIPATH, APNC_DELAY_SPREAD_NS, APNC_TONES_HZ, APNC_TONE_LEVEL_DB,
    APNC_INTERFERER_RATE_HZ, APNC_INTERFERER_LENGTH_SYMBOLS, APNC_INTERFERER_LEVEL_DB,
    APNC_CLICK_RATE_HZ, APNC_CLICK_LENGTH_SAMPLES, APNC_CLICK_LEVEL_DB, APNC_GAIN_STEP_RATE_HZ,
    APNC_GAIN_STEP_EVERY, APNC_GAIN_STEP_DEPTH_DB,
    APNC_DOWNLINK_DELAY_A_SYMBOLS, APNC_DOWNLINK_DELAY_B_SYMBOLS, APNC_GAIN_A_DB, APNC_GAIN_B_DB,
    APNC_DOWNLINK_GAIN_A_DB, APNC_DOWNLINK_GAIN_B_DB, APNC_PHASE_A_DEG, APNC_PHASE_B_DEG,
    APNC_FADING, APNC_RICIAN_K_DB, APNC_DOPPLER_HZ, APNC_CARRIER_OFFSET_A_HZ,
    APNC_CARRIER_OFFSET_B_HZ, APNC_CLOCK_OFFSET_A_PPM, APNC_CLOCK_OFFSET_B_PPM, APNC_LINEWIDTH_HZ,
    APNC_COLOURED_NOISE, APNC_DC_OFFSET, APNC_ADC_BITS, APNC_IQ_SWAPPED, APNC_DROP_RATE_HZ,
    APNC_LEAKAGE_DB, APNC_CROSSTALK_DB, APNC_CARRIER_LEAK_DB, APNC_TX_LATENCY_A_MS,
    APNC_RX_LATENCY_A_MS, APNC_TX_LATENCY_B_MS, APNC_RX_LATENCY_B_MS, APNC_TX_LATENCY_RELAY_MS,
    APNC_RX_LATENCY_RELAY_MS, APNC_BUFFER_SAMPLES, APNC_LATE_WRITE_RATE_HZ, APNC_OVERRUN_RATE_HZ,

    APNC_TURNAROUND_MS, APNC_FORMAT, APNC_FREQUENCY_HZ, APNC_RX_GAIN_DB, APNC_TX_GAIN_DB,
    APNC_FULL_SCALE, APNC_FIXED_SCALE, APNC_ANTENNAS, APNC_SHIFT_HZ,
    APNC_UPLINK_FREQUENCY_HZ, APNC_DOWNLINK_FREQUENCY_HZ,
  ]

x-secret: &secret # the entry point turns it into --secret
  type: bind
  source: ${SECRET:-/dev/null}
  target: /secret
  read_only: true

services:
  channel:
    <<: *service
    build:
      context: .
      args:
        # The Dockerfile's default again, which docker-compose 1 would replace with an empty name.
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    # Samples and telemetry need the keys. --insecure is for the page, which keys cannot protect.
    command: >-
      channel --bind tcp://0.0.0.0:5555 --keys /tmp/keys --realtime --health-file /tmp/health
      --telemetry tcp://0.0.0.0:5556 --dashboard 0.0.0.0:8080 --insecure
    networks: [air, air-a, air-b, page]
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8080}:8080"]

  relay:
    <<: *service
    depends_on: [channel] # for its image: the processes themselves may start in any order
    command: >-
      relay --radio emu://channel:5555 --telemetry tcp://channel:5556 --keys /tmp/keys
      --health-file /tmp/health
    networks: [air]

  # A file is mounted under its own path, which is how it keeps its name.
  node-a:
    <<: *service
    depends_on: [channel]
    command: >-
      node A --radio emu://channel:5555 --telemetry tcp://channel:5556 --keys /tmp/keys
      --health-file /tmp/health --send "/send/${SEND_A:-./README.md}" --out /received/A --forever
    networks: [air-a]
    volumes:
      - keys:/keys
      - type: bind
        source: ${SEND_A:-./README.md}
        target: /send/${SEND_A:-./README.md}
        read_only: true
      - ${RECEIVED:-received}:/received
      - *secret

  node-b:
    <<: *service
    depends_on: [channel]
    command: >-
      node B --radio emu://channel:5555 --telemetry tcp://channel:5556 --keys /tmp/keys
      --health-file /tmp/health --send "/send/${SEND_B:-./Dockerfile}" --out /received/B --forever
    networks: [air-b]
    volumes:
      - keys:/keys
      - type: bind
        source: ${SEND_B:-./Dockerfile}
        target: /send/${SEND_B:-./Dockerfile}
        read_only: true
      - ${RECEIVED:-received}:/received
      - *secret

# Each station shares a network with the channel alone, so nothing passes between them but samples.
networks:
  air: {internal: true}
  air-a: {internal: true}
  air-b: {internal: true}
  # Docker publishes no port from an internal network. Without masquerading this one has no way out.
  page:
    driver_opts: {com.docker.network.bridge.enable_ip_masquerade: "false"}

volumes:
  keys:
  received:
