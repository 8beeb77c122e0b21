package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"testing"

	oci "github.com/google/go-containerregistry/pkg/v1"

	"nhcd/internal/testenv"
)

// standIns have the name of their architecture in place of a program.
func standIns() map[string]*contents {
	byArch := map[string]*contents{}
	for _, arch := range architectures {
		byArch[arch] = &contents{program: []byte(arch), config: []byte("config"), licences: []byte("licences")}
	}
	return byArch
}

func untar(t *testing.T, archive []byte) map[string]node {
	nodes, r := map[string]node{}, tar.NewReader(bytes.NewReader(archive))
	for {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nodes
		}
		testenv.Must(t, err)
		data, err := io.ReadAll(r)
		testenv.Must(t, err)
		nodes[header.Name] = node{*header, data}
	}
}

func fromJSON[T any](t *testing.T, data []byte) (value T) {
	t.Helper()
	testenv.Must(t, json.Unmarshal(data, &value))
	return value
}

func TestImageArchiveLeadsToEachArchitecturesProgram(t *testing.T) {
	members := untar(t, imageArchive(standIns()))
	path := func(d oci.Descriptor) string { return "blobs/sha256/" + d.Digest.Hex }
	blob := func(d oci.Descriptor) []byte {
		data := members[path(d)].data
		if int64(len(data)) != d.Size || fmt.Sprintf("%x", sha256.Sum256(data)) != d.Digest.Hex {
			t.Fatalf("no blob matches %+v", d)
		}
		return data
	}
	named := fromJSON[oci.IndexManifest](t, members["index.json"].data).Manifests
	if len(named) != 1 {
		t.Fatalf("podman loads an archive of one image, and this has %d", len(named))
	}
	manifests := fromJSON[oci.IndexManifest](t, blob(named[0])).Manifests
	forDocker := fromJSON[[]dockerImage](t, members["manifest.json"].data)
	if len(manifests) != 2 || len(forDocker) != 2 {
		t.Fatalf("the architectures are %v, and for Docker %v", manifests, forDocker)
	}
	for i, arch := range []string{"amd64", "arm64"} {
		manifest := fromJSON[oci.Manifest](t, blob(manifests[i]))
		config := fromJSON[oci.ConfigFile](t, blob(manifest.Config))
		if want := "linux/" + arch; manifests[i].Platform.String() != want || config.Platform().String() != want {
			t.Errorf("%s is listed as %v, and calls itself %v", want, manifests[i].Platform, config.Platform())
		}
		unzipped, err := gzip.NewReader(bytes.NewReader(blob(manifest.Layers[0])))
		testenv.Must(t, err)
		layer, err := io.ReadAll(unzipped)
		testenv.Must(t, err)
		if config.RootFS.DiffIDs[0].Hex != fmt.Sprintf("%x", sha256.Sum256(layer)) {
			t.Errorf("%s: the config names another layer", arch)
		}
		if program := untar(t, layer)["usr/local/bin/nhcd"].data; string(program) != arch {
			t.Errorf("%s has the program for %q", arch, program)
		}
		want := dockerImage{path(manifest.Config), []string{imageName + "-" + arch}, []string{path(manifest.Layers[0])}}
		if !reflect.DeepEqual(forDocker[i], want) {
			t.Errorf("Docker gets %v, want %v", forDocker[i], want)
		}
	}
}

func TestSameContentsGiveTheSameImageArchive(t *testing.T) {
	first := imageArchive(standIns())
	for range 20 { // maps have a new order each time
		if !bytes.Equal(imageArchive(standIns()), first) {
			t.Fatal("two archives differ")
		}
	}
	for _, archive := range [][]byte{first, standIns()["amd64"].layer()} {
		for name, member := range untar(t, archive) {
			if !member.ModTime.Equal(built) {
				t.Errorf("%s is dated %v", name, member.ModTime)
			}
		}
	}
}
