# Carries IP between the nodes: A is 10.73.0.1 and B is 10.73.0.2. docs/guides/traffic.md has the details.
#
#   docker compose -f docker-compose.yml -f docker-compose.tun.yml up

x-tun: &tun
  # Docker gives capabilities only to root. A node makes its device, and then becomes RUN_AS, which
  # takes all three away before it reads anything from the network.
  user: "0:0"
  cap_add: [NET_ADMIN, SETUID, SETGID]
  devices: [/dev/net/tun]
  environment:
    RUN_AS: ${RUN_AS:-10001:10001}

# No files and no generated traffic, so that IP has the whole link.
services:
  node-a:
    <<: *tun
    command: >-
      node A --radio emu://channel:5555 --telemetry tcp://channel:5556 --keys /tmp/keys
      --health-file /tmp/health
      --tun apnc0 --tun-address 10.73.0.1/24 --run-as ${RUN_AS:-10001:10001}

  node-b:
    <<: *tun
    command: >-
      node B --radio emu://channel:5555 --telemetry tcp://channel:5556 --keys /tmp/keys
      --health-file /tmp/health
      --tun apnc0 --tun-address 10.73.0.2/24 --run-as ${RUN_AS:-10001:10001}
