package config

import (
	"time"

	"github.com/xbroker/xbroker/protocol/xmlrpc"
)

// Callbacks says how the broker calls the XML-RPC servers of its clients.
type Callbacks struct {
	Policy          xmlrpc.Policy
	ResponseTimeout time.Duration
	// Stores has only a trust store.
	Stores Stores

	allowHosts []string
}

func defaultCallbacks() Callbacks { return Callbacks{ResponseTimeout: time.Minute} }

func (s *Settings) callbackProperties() []property {
	callback := &s.Broker.Reader.DefaultCallback
	return []property{
		{"dispatch/callback/pingInterval", duration(&callback.PingInterval), "the silence after which a callback is pinged; 0 for never"},
		{"dispatch/callback/retries", number(&callback.Retries, -1), "the pings after a failure until the session ends; -1 for no end"},
		{"dispatch/callback/delay", duration(&callback.Delay), "the time between those pings"},
		{"dispatch/callback/responseTimeout", duration(&s.Callbacks.ResponseTimeout), "the wait for an XML-RPC callback's answer; 0 for no limit"},
		{"dispatch/callback/oneway", boolean(&callback.Oneway), "updates need no acknowledgement"},
		{"dispatch/callback/dispatcherActive", boolean(&callback.Active), "updates are delivered, not only queued"},
		{"dispatch/callback/sessionId", secret(&callback.SessionID), "the word sent with each update"},
		{"dispatch/callback/ptpAllowed", boolean(&callback.PtP), "callbacks accept point-to-point messages"},
		{"dispatch/callback/burstMode/collectTime", duration(&callback.Burst.CollectTime), "the delay of the first update after a pause"},
		{"dispatch/callback/burstMode/maxEntries", number(&callback.Burst.MaxEntries, -1), "the updates sent together; -1 for all"},
		{"dispatch/callback/burstMode/maxBytes", size(&callback.Burst.MaxBytes, -1), "the bytes sent together; -1 for all"},
		{"callback.allowHosts", hosts(&s.Callbacks.allowHosts, &s.Callbacks.Policy), "where callbacks may go besides to the client's own address"},
		{"callback.trustStore", text(&s.Callbacks.Stores.TrustStore),
			"the certificates of HTTPS callback servers or their issuers, in place of the system's"},
		{"callback.trustStorePassword", secret(&s.Callbacks.Stores.TrustStorePassword),
			"the password of a PKCS#12 trust store"},
	}
}
