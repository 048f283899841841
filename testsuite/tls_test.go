package testsuite

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"strings"
	"testing"
	"time"

	"software.sslmate.com/src/go-pkcs12"
)

// writeIdentity writes NAME.pem and NAME.p12 with a key and its certificate,
// and NAME-trust.p12 with the certificate alone.
func (s *site) writeIdentity(name string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		NotAfter:    time.Now().Add(time.Hour),
		IPAddresses: []net.IP{{127, 0, 0, 1}},
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	certificate := must(x509.ParseCertificate(der))
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})
	s.write(name+".pem", string(certificatePEM)+string(keyPEM))
	s.write(name+".p12", string(must(pkcs12.Modern.Encode(key, certificate, nil, "word"))))
	s.write(name+"-trust.p12", string(must(pkcs12.Modern.EncodeTrustStore([]*x509.Certificate{certificate}, "word"))))
}

func TestTLSWithClientCertificatesAndCompression(t *testing.T) {
	for _, compression := range []string{"zlib:stream", "zlib"} {
		t.Run(compression, func(t *testing.T) {
			s := newSite(t)
			for _, name := range []string{"broker", "friend", "stranger"} {
				s.writeIdentity(name)
			}
			s.start(strings.Fields("-SSL true -plugin/xmlrpc/keyStore broker.pem -plugin/socket/keyStore broker.p12 " +
				"-keyStorePassword word -plugin/socket/needClientAuth true " +
				"-trustStore friend-trust.p12 -trustStorePassword word -compress/type " + compression)...)
			socketURL := s.broker.Socket.String() + "?compress=" + compression
			socket := "xbctl --trust-store broker.pem --store-password word --url " + socketURL
			web := "xbctl --trust-store broker-trust.p12 --store-password word --url " + s.broker.HTTP.String()
			script := strings.Join([]string{
				"seq 50000 >sent",
				socket + " --key-store friend.p12 pub t --file sent",
				socket + " --key-store friend.pem get t --raw | cmp sent",
				web + " get t --raw | cmp sent",
			}, "\n")
			if output, code := s.shell(script); code != 0 {
				t.Error(output)
			}
			for _, refused := range []string{
				socket, socket + " --key-store stranger.pem", "xbctl --url " + s.broker.HTTP.String(),
			} {
				if output, code := s.shell(refused + " get t"); code != 3 {
					t.Errorf("%s: exit code %d, %.100s", refused, code, output)
				}
			}
		})
	}
}
