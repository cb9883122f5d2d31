package access

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

const certLifetime = 365 * 24 * time.Hour

var hostName = regexp.MustCompile(`^(\*\.)?[\w.-]{1,253}$`)

// CheckHost refuses a host that no client could match in a certificate.
func CheckHost(host string) error {
	if net.ParseIP(host) == nil && !hostName.MatchString(host) {
		return fmt.Errorf("%q is neither a host name nor an address; give it without a port, brackets or prefix length", host)
	}
	return nil
}

// FilesIn returns the daemon's files among those that [MakeCertificates] writes to dir.
func FilesIn(dir string) Files {
	return Files{
		Cert: filepath.Join(dir, "server.crt"), Key: filepath.Join(dir, "server.key"),
		ClientCA: filepath.Join(dir, "ca.crt"), Users: filepath.Join(dir, "users"),
	}
}

// MakeCertificates fills dir with a CA's certificate, a server certificate
// for hosts, client certificates for "admin" and "monitor", and a users file
// that makes them read-write and read-only. It overwrites nothing. The CA's
// key is not kept, so nothing more can ever be signed with it.
func MakeCertificates(dir string, hosts []string) error {
	for _, host := range hosts {
		if err := CheckHost(host); err != nil {
			return err
		}
	}
	files := map[string][]byte{"users": []byte("admin:" + ReadWrite + "\nmonitor:" + ReadOnly + "\n")}
	ca := &x509.Certificate{
		Subject: pkix.Name{CommonName: "nrpd CA " + rand.Text()[:8]},
		IsCA:    true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	caKey, caDER, err := sign(ca, ca, nil)
	if err != nil {
		return err
	}
	if ca, err = x509.ParseCertificate(caDER); err != nil {
		return err
	}
	files["ca.crt"] = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: caDER})
	for name, cert := range map[string]*x509.Certificate{
		"server":  serverTemplate(hosts),
		"admin":   template("admin", x509.ExtKeyUsageClientAuth),
		"monitor": template("monitor", x509.ExtKeyUsageClientAuth),
	} {
		key, der, err := sign(cert, ca, caKey)
		if err != nil {
			return err
		}
		keyDER, err := x509.MarshalPKCS8PrivateKey(key)
		if err != nil {
			return err
		}
		files[name+".crt"] = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
		files[name+".key"] = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	}
	return writeNew(dir, files)
}

func template(name string, usage x509.ExtKeyUsage) *x509.Certificate {
	return &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{usage},
	}
}

// serverTemplate makes the first host the common name too: pygnmi, told to
// skip verification, takes that as the name to verify.
func serverTemplate(hosts []string) *x509.Certificate {
	cert := template(hosts[0], x509.ExtKeyUsageServerAuth)
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			cert.IPAddresses = append(cert.IPAddresses, ip)
		} else {
			cert.DNSNames = append(cert.DNSNames, host)
		}
	}
	return cert
}

// sign gives cert a new key. With no issuerKey it signs itself.
func sign(cert, issuer *x509.Certificate, issuerKey *ecdsa.PrivateKey) (*ecdsa.PrivateKey, []byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if issuerKey == nil {
		issuerKey = key
	}
	cert.NotBefore = time.Now().Add(-time.Hour) // A client's clock may be behind.
	cert.NotAfter = cert.NotBefore.Add(certLifetime)
	der, err := x509.CreateCertificate(rand.Reader, cert, issuer, key.Public(), issuerKey)
	if err != nil {
		return nil, nil, fmt.Errorf("certificate for %q: %w", cert.Subject.CommonName, err)
	}
	return key, der, nil
}

func writeNew(dir string, files map[string][]byte) error {
	names := slices.Sorted(maps.Keys(files))
	for _, name := range names {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s exists; choose an empty directory", filepath.Join(dir, name))
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, name := range names {
		mode := os.FileMode(0o600)
		if filepath.Ext(name) == ".crt" {
			mode = 0o644
		}
		if err := os.WriteFile(filepath.Join(dir, name), files[name], mode); err != nil {
			return err
		}
	}
	return nil
}
