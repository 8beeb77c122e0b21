# This file is untested: it has never been built. docs/operating.md says how to run the image.

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /out/nhcd ./cmd/nhcd && mkdir /out/data

FROM scratch
COPY --from=build /out/nhcd /nhcd
COPY --from=build --chown=11211:11211 /out/data /data
COPY config.yaml /config.yaml
USER 11211:11211
# A container's loopback is its own.
ENV NHCD_LISTEN=:11211 NHCD_ADMIN=:11280
VOLUME /data
EXPOSE 11211 11280
ENTRYPOINT ["/nhcd"]
CMD ["--config", "/config.yaml"]
