// Command packaging builds a .deb and a tarball of nhcd, with nothing but Go.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/spf13/pflag"

	"nhcd/internal/version"
)

func main() {
	out := pflag.String("out", "dist", "`folder` for the packages")
	arch := pflag.String("arch", runtime.GOARCH, "amd64 or arm64")
	maintainer := pflag.String("maintainer", "The nhcd project <root@localhost>", "who answers for the .deb")
	pflag.Parse()
	paths, err := packages{}, fmt.Errorf("unexpected argument %q; -h lists the flags", pflag.Arg(0))
	if pflag.NArg() == 0 {
		paths, err = build(context.Background(), *out, *arch, *maintainer)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
	fmt.Printf("%s\n%s\n", paths.deb, paths.tarball)
}

type packages struct{ deb, tarball string }

func build(ctx context.Context, out, arch, maintainer string) (packages, error) {
	if arch != "amd64" && arch != "arm64" {
		return packages{}, fmt.Errorf("--arch: %q will not do; choose amd64 or arm64", arch)
	}
	if err := os.MkdirAll(out, 0o750); err != nil {
		return packages{}, fmt.Errorf("--out: %w", err)
	}
	c, err := gather(ctx, arch)
	if err != nil {
		return packages{}, err
	}
	name := fmt.Sprintf("nhcd-%s-linux-%s", version.NHCD, arch)
	p := packages{filepath.Join(out, fmt.Sprintf("nhcd_%s_%s.deb", version.NHCD, arch)), filepath.Join(out, name+".tar.gz")}
	return p, errors.Join(os.WriteFile(p.deb, c.deb(arch, maintainer), 0o644), os.WriteFile(p.tarball, c.tarball(name), 0o644))
}
