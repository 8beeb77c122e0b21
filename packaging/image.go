package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	oci "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"nhcd/internal/version"
)

// imageName is in full, as containerd finds no other kind, and no public registry can answer for it.
const imageName = "localhost/nhcd:" + version.NHCD

// imageSettings are repeated in the Dockerfile, and a test compares the two.
var imageSettings = oci.Config{
	// Kubernetes can tell only from a number that the user is not root.
	User:         fmt.Sprint(imageUser, ":", imageUser),
	Env:          []string{"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "_NHCD_IMAGE=1"},
	WorkingDir:   "/",
	Volumes:      map[string]struct{}{"/" + imageVolume: {}},
	ExposedPorts: map[string]struct{}{"11211/tcp": {}},
	Entrypoint:   []string{"/usr/local/bin/docker-entrypoint.sh"},
	Cmd:          []string{"memcached"},
}

// A dockerImage is an element of manifest.json.
type dockerImage struct {
	Config           string
	RepoTags, Layers []string
}

// imageArchive returns a tar of an OCI image layout, for the contents of each architecture:
//
//	index.json     -> one named index -> a manifest for each architecture -> config, layer
//	manifest.json  -> the same configs and layers
//
// Docker without containerd's image store reads only manifest.json. There a name cannot
// stand for several architectures, so each has its own.
func imageArchive(byArch map[string]*contents) []byte {
	var (
		store     = blobs{}
		manifests []oci.Descriptor
		forDocker []dockerImage
	)
	for _, arch := range slices.Sorted(maps.Keys(byArch)) {
		files := byArch[arch].layer()
		layer := store.add(types.OCILayer, compress(files))
		config := store.add(types.OCIConfigJSON, toJSON(oci.ConfigFile{
			OS: "linux", Architecture: arch, Created: oci.Time{Time: built}, Config: imageSettings,
			RootFS:  oci.RootFS{Type: "layers", DiffIDs: []oci.Hash{digest(files)}},
			History: []oci.History{{Created: oci.Time{Time: built}, CreatedBy: "go run ./packaging"}},
		}))
		manifest := store.add(types.OCIManifestSchema1, toJSON(oci.Manifest{
			SchemaVersion: 2, MediaType: types.OCIManifestSchema1, Config: config, Layers: []oci.Descriptor{layer},
		}))
		manifest.Platform = &oci.Platform{OS: "linux", Architecture: arch}
		manifests = append(manifests, manifest)
		forDocker = append(forDocker, dockerImage{blobPath(config.Digest), []string{imageName + "-" + arch}, []string{blobPath(layer.Digest)}})
	}
	named := store.add(types.OCIImageIndex, index(manifests...))
	named.Annotations = map[string]string{"org.opencontainers.image.ref.name": imageName, "io.containerd.image.name": imageName}

	members := []file{
		{"oci-layout", plain, []byte(`{"imageLayoutVersion":"1.0.0"}`)},
		{"index.json", plain, index(named)},
		{"manifest.json", plain, toJSON(forDocker)},
	}
	for _, path := range slices.Sorted(maps.Keys(store)) {
		members = append(members, file{path, plain, store[path]})
	}
	return tarWithFolders(members)
}

// blobs are the parts of an image, by their paths in the archive.
type blobs map[string][]byte

func (b blobs) add(kind types.MediaType, data []byte) oci.Descriptor {
	hash := digest(data)
	b[blobPath(hash)] = data
	return oci.Descriptor{MediaType: kind, Digest: hash, Size: int64(len(data))}
}

func blobPath(hash oci.Hash) string { return "blobs/" + hash.Algorithm + "/" + hash.Hex }

func digest(data []byte) oci.Hash {
	hash, _, err := oci.SHA256(bytes.NewReader(data))
	must(err)
	return hash
}

func index(manifests ...oci.Descriptor) []byte {
	return toJSON(oci.IndexManifest{SchemaVersion: 2, MediaType: types.OCIImageIndex, Manifests: manifests})
}

func toJSON(value any) []byte {
	data, err := json.Marshal(value)
	must(err)
	return data
}
