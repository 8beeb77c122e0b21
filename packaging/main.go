// Command packaging builds a .deb, a tarball and a container image of nhcd, with nothing but Go.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/spf13/pflag"

	"nhcd/internal/version"
)

var architectures = []string{"amd64", "arm64"}

func main() {
	if err := runCommand(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
}

func runCommand(ctx context.Context) error {
	out := pflag.String("out", "dist", "`folder` for the packages")
	arch := pflag.String("arch", runtime.GOARCH, "amd64 or arm64; the image has both")
	maintainer := pflag.String("maintainer", "The nhcd project <root@localhost>", "who answers for the .deb")
	rootFS := pflag.String("rootfs", "", "write only the image's files, to this new `folder`, as the Dockerfile does")
	pflag.Parse()
	switch {
	case pflag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; -h lists the flags", pflag.Arg(0))
	case !slices.Contains(architectures, *arch):
		return fmt.Errorf("--arch: %q will not do; choose amd64 or arm64", *arch)
	case *rootFS != "":
		c, err := gather(ctx, *arch)
		if err != nil {
			return err
		}
		return c.writeRootFS(*rootFS)
	}
	p, err := build(ctx, *out, *arch, *maintainer, architectures)
	if err == nil {
		fmt.Printf("%s\n%s\n%s\n", p.deb, p.tarball, p.image)
	}
	return err
}

type packages struct{ deb, tarball, image string }

// build makes the image for some architectures, and the other packages for one of those.
func build(ctx context.Context, out, arch, maintainer string, imageArchs []string) (packages, error) {
	if err := os.MkdirAll(out, 0o750); err != nil {
		return packages{}, fmt.Errorf("--out: %w", err)
	}
	byArch := map[string]*contents{}
	for _, each := range imageArchs {
		c, err := gather(ctx, each)
		if err != nil {
			return packages{}, err
		}
		byArch[each] = c
	}
	name := fmt.Sprintf("nhcd-%s-linux-%s", version.NHCD, arch)
	p := packages{
		deb:     filepath.Join(out, fmt.Sprintf("nhcd_%s_%s.deb", version.NHCD, arch)),
		tarball: filepath.Join(out, name+".tar.gz"),
		image:   filepath.Join(out, fmt.Sprintf("nhcd-%s-image.tar", version.NHCD)),
	}
	return p, errors.Join(
		os.WriteFile(p.deb, byArch[arch].deb(arch, maintainer), plain),
		os.WriteFile(p.tarball, byArch[arch].tarball(name), plain),
		os.WriteFile(p.image, imageArchive(byArch), plain),
	)
}
