# The image that `go run ./packaging` writes, for those who build with a container engine.
# packaging/rootfs.go lists its files, and a test holds the settings to packaging/image.go.

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN mkdir -p /out/data && CGO_ENABLED=0 go run -trimpath ./packaging --rootfs /out/root

FROM scratch
COPY --from=build /out/root/ /
COPY --from=build --chown=11211:11211 /out/data /data
USER 11211:11211
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin _NHCD_IMAGE=1
WORKDIR /
VOLUME /data
EXPOSE 11211/tcp
ENTRYPOINT ["/usr/local/bin/docker-entrypoint.sh"]
CMD ["memcached"]
