# From the top of the checkout: docker build -f docker/Dockerfile -t ratewire .

# Both must be of the same Debian release.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM $BUILD_IMAGE AS build
WORKDIR /src
COPY scripts/install-packages.sh scripts/packages/build.txt /setup/
RUN /setup/install-packages.sh /setup/build.txt
COPY . .
ARG PROFILE=release
RUN make deb PROFILE=$PROFILE && mv target/*.deb /ratewire.deb && rm -r target

FROM $RUNTIME_IMAGE AS runtime
# More of DPDK's drivers, such as librte-net-sfc23.
ARG EXTRA_PACKAGES
COPY --from=build /ratewire.deb /tmp/
RUN groupadd --gid 9747 ratewire \
    && useradd --uid 9747 --gid ratewire --no-create-home ratewire \
    && install -d -o ratewire -g ratewire /run/ratewire \
    && apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        /tmp/ratewire.deb $EXTRA_PACKAGES \
    && rm -rf /var/lib/apt/lists/* /tmp/ratewire.deb

# The lab's hosts.
FROM runtime AS host
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        iperf3 iproute2 iputils-ping \
    && rm -rf /var/lib/apt/lists/*

FROM runtime
USER 9747:9747
WORKDIR /run/ratewire
EXPOSE 9747
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["ratewire", "health"]
ENTRYPOINT ["ratewire"]
CMD ["run", "/etc/ratewire/ratewire.yaml"]
