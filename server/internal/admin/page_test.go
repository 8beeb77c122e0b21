package admin

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

// frame shows the page at the width of a phone, which a browser's window cannot be made, and
// then reports on it.
const frame = `<!doctype html><iframe src="/" width="320" height="600"></iframe><pre></pre><script>
setInterval(() => {
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = [
    page.body.innerText,
    "overflow=" + (page.documentElement.scrollWidth - page.documentElement.clientWidth),
    "background=" + frames[0].getComputedStyle(page.body).backgroundColor,
    "images=" + all("img").length,
    "bars=" + all(".bar div").map((bar) => bar.style.width),
    "lines=" + all("#charts path:not(.grid)").filter((line) => line.getTotalLength() > 0).length,
  ].join("\n");
}, 100);
</script>`

func render(t *testing.T, url string, flags ...string) string {
	program := testenv.Program(t, "CHROMIUM", "chromium", "chromium-browser")
	flags = append(flags, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--user-data-dir="+t.TempDir(), "--virtual-time-budget=2500", "--dump-dom", url)
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox") // or it will not start
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	dom, err := exec.CommandContext(ctx, program, flags...).Output()
	testenv.Must(t, err)
	report, _, _ := strings.Cut(string(dom), "</pre>")
	return report
}

func TestPageInChromium(t *testing.T) {
	hostile := "<img src=x>" + strings.Repeat("n", 53)
	s := new(Server)
	s.phase.Store(ready)
	scene{middle: hostile, state: "shedding", hits: 10_000, shed: 3100}.play(&s.history, 100)
	mux := http.NewServeMux()
	mux.Handle("/", s.routes(false))
	mux.HandleFunc("/frame", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, frame) })
	site := httptest.NewServer(mux)
	defer site.Close()

	for scheme, background := range []string{"rgb(18, 21, 26)", "rgb(244, 245, 247)"} {
		report := render(t, site.URL+"/frame", fmt.Sprint("--blink-settings=preferredColorScheme=", scheme))
		for _, want := range []string{
			"DRAM is overloaded, 31% of its hits go to &lt;img src=x&gt;nnn", "images=0",
			"serves 6.9k/s in 25 µs", "3.1k/s\nhits passed on", "75% full: 3 MiB of 4 MiB", "bars=75%,38%,19%",
			"Throughput", "Hit ratio", "Latency", "load_admit", "DRAM 69%", "data_admit", "DRAM yes", "lines=12",
			"Twice the flash would cut misses from 12% to 7%", "16 MiB\n12%\nyou are here", "Too few samples to say what more DRAM",
			"overflow=0", "background=" + background,
		} {
			if !strings.Contains(report, want) {
				t.Fatalf("%q is not in %s", want, report)
			}
		}
	}
}

func TestPageNamesNoOtherHost(t *testing.T) {
	url := regexp.MustCompile(`(?:https?:|["'(])//[^\s"')]+`)
	names, err := fs.Glob(embedded, "page/*")
	testenv.Must(t, err)
	namespaces := 0
	for _, name := range names {
		text, err := embedded.ReadFile(name)
		testenv.Must(t, err)
		for _, found := range url.FindAllString(string(text), -1) {
			if namespaces++; found != "http://www.w3.org/2000/svg" {
				t.Errorf("%s names %s", name, found)
			}
		}
	}
	if namespaces == 0 {
		t.Error("the search has missed even the namespace of SVG")
	}
}
