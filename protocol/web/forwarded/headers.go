package forwarded

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// The headers that [Proxies.Resolve] leaves true.
const (
	// ProtoHeader is "https" if the client has used TLS.
	ProtoHeader = "X-Forwarded-Proto"
	// HostHeader has a line for each host that the client may have called, besides the one in Host.
	HostHeader = "X-Forwarded-Host"
)

const (
	standardHeader = "Forwarded"
	portHeader     = "X-Forwarded-Port"
	// maxItems bounds what is read of a list.
	maxItems = 32
)

var usualHeaders = []string{standardHeader, "X-Forwarded-For", "X-Real-Ip"}

// isOfProxy reports whether a header, by its canonical name, is one that proxies add.
func isOfProxy(name string) bool {
	switch name {
	case standardHeader, "Forwarded-For", "Via", "X-Real-Ip", "X-Client-Ip", "Client-Ip", "X-Cluster-Client-Ip",
		"True-Client-Ip", "Cf-Connecting-Ip", "Fastly-Client-Ip", "X-Envoy-External-Address",
		"X-Original-Forwarded-For", "Front-End-Https":
		return true
	default:
		return strings.HasPrefix(name, "X-Forwarded")
	}
}

// hop is what one proxy says of the request that it has got. The client is invalid if it is not told.
type hop struct {
	client      netip.Addr
	proto, host string
}

// hopsIn returns the hops in a header, nearest first.
func hopsIn(header http.Header, name string) []hop {
	isStandard := strings.EqualFold(name, standardHeader)
	var hops []hop
	for _, item := range itemsIn(header, name) {
		if isStandard {
			hops = append(hops, parseElement(item))
		} else {
			hops = append(hops, hop{client: parseNode(item)})
		}
	}
	return hops
}

// itemsIn returns the items of a comma list, last first.
func itemsIn(header http.Header, name string) []string {
	return splitBackwards(strings.Join(header.Values(name), ","), ',')
}

// splitBackwards returns the parts between separators outside quotes, last first and without empty ones.
// Read forwards, a quote that a client has left open would swallow what the proxy has added.
func splitBackwards(text string, separator byte) []string {
	var parts []string
	isQuoted := false
	end := len(text)
	for i := end - 1; i >= -1 && len(parts) < maxItems; i-- {
		isBetween := i < 0 || (text[i] == separator && !isQuoted)
		if isBetween {
			part := strings.TrimSpace(text[i+1 : end])
			if part != "" {
				parts = append(parts, part)
			}
			end = i
			continue
		}
		if text[i] == '"' && !escapesNext(text[:i]) {
			isQuoted = !isQuoted
		}
	}
	return parts
}

func escapesNext(text string) bool {
	backslashes := len(text) - len(strings.TrimRight(text, `\`))
	return backslashes%2 == 1
}

// parseElement reads an element of Forwarded (RFC 7239). One with a parameter twice says nothing.
func parseElement(element string) hop {
	var h hop
	var seen []string
	for _, pair := range splitBackwards(element, ';') {
		name, value, _ := strings.Cut(pair, "=")
		name = strings.ToLower(name)
		if slices.Contains(seen, name) {
			return hop{}
		}
		seen = append(seen, name)
		value = strings.Trim(value, `"`)
		switch name {
		case "for":
			h.client = parseNode(value)
		case "proto":
			h.proto = value
		case "host":
			h.host = value
		}
	}
	return h
}

// parseNode reads an address with or without brackets and a port. It returns the zero one for anything else.
func parseNode(node string) netip.Addr {
	host := node
	if strings.HasPrefix(node, "[") {
		host, _, _ = strings.Cut(node[1:], "]")
	} else if strings.Count(node, ":") == 1 {
		host, _, _ = strings.Cut(node, ":")
	}
	address, _ := netip.ParseAddr(host) // as above
	return address
}
