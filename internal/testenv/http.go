package testenv

import (
	"io"
	"net/http"
	"testing"
)

// Fetch sends an HTTP request to a server that the test has started.
func Fetch(t *testing.T, method, address, path string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+address+path, nil)
	Must(t, err)
	response, err := http.DefaultClient.Do(request)
	Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	Must(t, err)
	return response.StatusCode, string(text)
}
