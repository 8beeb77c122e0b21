package certs

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"slices"

	"nhcd/internal/config"
)

// ForSource returns the settings for reaching the server of warm_from. That is trusted if it shows a certificate
// for its name from warm.ca, or without that from tls.ca or the system's authorities. Unless warm.server_name is
// given, it may also show this server's own, or one that is itself in that file. It is shown ours if it asks.
func ForSource(source config.Source, own config.TLS) (*tls.Config, error) {
	// The connection is verified below, as package tls could not accept a certificate for being known.
	settings := &tls.Config{ServerName: cmp.Or(source.ServerName, source.Address.Host), InsecureSkipVerify: true}
	var known [][]byte
	if own.Cert != "" {
		pair, err := loadPair(own)
		if err != nil {
			return nil, err
		}
		settings.Certificates, known = []tls.Certificate{pair}, append(known, pair.Certificate[0])
	}
	authorities, err := x509.SystemCertPool()
	if err != nil || source.CA != "" {
		authorities = x509.NewCertPool()
	}
	setting, path := "warm.ca", source.CA
	if path == "" {
		setting, path = "tls.ca", own.CA
	}
	if path != "" {
		text, err := addAuthorities(authorities, setting, path)
		if err != nil {
			return nil, err
		}
		for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
			known = append(known, block.Bytes)
		}
	}
	settings.VerifyConnection = func(state tls.ConnectionState) error {
		shown, between := state.PeerCertificates[0], x509.NewCertPool()
		if source.ServerName == "" && slices.ContainsFunc(known, func(raw []byte) bool { return bytes.Equal(raw, shown.Raw) }) {
			return nil
		}
		for _, c := range state.PeerCertificates[1:] {
			between.AddCert(c)
		}
		if _, err := shown.Verify(x509.VerifyOptions{DNSName: settings.ServerName, Roots: authorities, Intermediates: between}); err != nil {
			return fmt.Errorf("%w; see warm.ca and warm.server_name", err)
		}
		return nil
	}
	return settings, nil
}
