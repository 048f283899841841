// Package config turns flags, the environment, properties files and the plugin
// file into the settings of a broker process.
package config

import (
	"log/slog"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/broker/cluster"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/protocol/web"
	"github.com/xbroker/xbroker/qos"
)

// Settings is all that an operator can set.
type Settings struct {
	Broker         broker.Config
	XMLRPC, Socket Listener
	Web            web.Config
	// SocketProtocol shares its channel settings with Web.
	SocketProtocol socket.Config
	// Cluster lacks what ClusterStores names.
	Cluster         cluster.Config
	ClusterStores   Stores
	TakeoverTimeout time.Duration
	// Files names the properties files that have been read.
	Files []string
	// OpenToAll is set if the operator has said outright that no passwords are wanted.
	OpenToAll bool

	Connections int64
	Callbacks   Callbacks
	LogLevel    slog.Level
	LogFormat   string

	pluginsFile, passwordFile string
	trustAllSenders           bool
	chain                     string
	anonymousRoles            string
	bootstrapHost             string
	// furtherListeners are those of the plugin file beside XMLRPC and Socket.
	furtherListeners []*Listener
}

// The properties that other code names in its messages.
const (
	PasswordFileKey = "Security.Server.Plugin.htpasswd.secretfile"
	// NoPasswords is the value of that property which admits anyone.
	NoPasswords = "NONE"

	nodeKey         = "cluster.node.id"
	pluginsFileKey  = "pluginsFile"
	propertyFileKey = "propertyFile"
	trustKey        = "xmlBlaster/acceptWrongSenderAddress"
)

const fileFirst, controlFirst = "file,control", "control,file"

func defaults() *Settings {
	return &Settings{
		Broker:  defaultBroker(),
		XMLRPC:  newListener(string(XMLRPC), XMLRPC),
		Socket:  newListener(string(Socket), Socket),
		Cluster: cluster.DefaultConfig(), TakeoverTimeout: time.Minute,
		Web: web.DefaultConfig(), Connections: 100_000, Callbacks: defaultCallbacks(),
		LogFormat: "text", pluginsFile: "xmlBlasterPlugins.xml", passwordFile: NoPasswords, chain: fileFirst,
	}
}

// defaultBroker has a budget of memory, since here the broker is all that the process does. That bounds the histories too.
func defaultBroker() broker.Config {
	c := broker.DefaultConfig()
	c.Limits.Memory = defaultMemory()
	c.Limits.HistoryBytes = 0
	return c
}

// property is one row of the table that --help, --print-config, validation and
// the check of the manual all read.
type property struct {
	name  string
	value value
	help  string
}

// properties returns the table, bound to the fields of s.
func (s *Settings) properties() []property {
	b, reader := &s.Broker, s.Broker.Reader
	login, topic := &reader.DefaultConnect, &reader.DefaultTopic
	table := []property{
		{nodeKey, name(&b.Node), "the broker's name in absolute session names"},
		{"persistence.file", path(&b.StoreFile), "the SQLite database"},
		{pluginsFileKey, path(&s.pluginsFile), "the file with listeners and event entries; the default one may be missing"},
		{"log.level", level(&s.LogLevel), "the least severe lines that are logged"},
		{"log.format", choice(&s.LogFormat, "text", "json"), "the form of log lines"},
	}
	table = append(table, s.clusterProperties()...)
	for _, l := range s.allListeners() {
		table = append(table, l.properties()...)
	}
	lasting := &s.Web.Channel
	table = append(table, []property{
		{bootstrapKey, host(&s.bootstrapHost), "a further address for the listeners that have no host name of their own"},
		{"plugin/socket/pingResponseTimeout", duration(&lasting.PingResponseTimeout), "the wait for the answer to a ping; 0 for no limit"},
		{"plugin/socket/updateResponseTimeout", duration(&lasting.UpdateResponseTimeout), "the wait for the answer to an update; 0 for no limit"},
		{"recovery.maxTimeout", duration(&lasting.MaxRecoveryTimeout), "the longest absence that a client may ask to resume after; 0 refuses"},
		{"recovery.bufferBytes", size(&lasting.RecoveryBytes, stream.MinRecoveryBytes), "the unacknowledged bytes kept for such a client"},
	}...)
	table = append(table, s.webProperties()...)
	table = append(table, []property{
		{PasswordFileKey, path(&s.passwordFile), "the password file; NONE admits anyone"},
		{"Security.Server.Plugin.htpasswd.allowPartialUsername", boolean(&b.Auth.PartialNames), "an entry serves each login that starts or ends with it"},
		{anonymousKey, roleList(&s.anonymousRoles), "the roles of a login without a user, which is refused without any"},
		{"auth.chain", choice(&s.chain, fileFirst, controlFirst), "whether the password file or the control sessions are asked first"},
		{"auth.timeout", durationFrom(&b.AuthTimeout, time.Millisecond), "how long a control session may take to decide on a login"},
		{trustKey, boolean(&s.trustAllSenders), "publishers may name another sender; append /LOGIN for one user"},

		{"session.timeout", duration(&login.Timeout), "the idle time that ends a session; 0 for none"},
		{"session.absoluteTimeout", duration(&login.AbsoluteTimeout), "the age that ends a session, which clients can only shorten; 0 for none"},
		{"session.maxSessions", number(&login.MaxSessions, 1), "the sessions of one user"},
		{"session.clearSessions", boolean(&login.ClearSessions), "a login ends the user's other sessions"},
		{"session.reconnectSameClientOnly", boolean(&login.SameClientOnly), "only the secret resumes a session, not the name"},
		{"session.persistent", boolean(&login.Persistent), "sessions survive a restart"},
		{"session.maxTotal", number(&b.Limits.Sessions, 1), "the sessions of all users"},

		{"session.whenFull", choice(&b.WhenFull, broker.Refuse, broker.EvictLRU), "what a login does at session.maxTotal"},
		{"session.properties.accept", list(&b.AcceptProperties), "the properties that clients may give their sessions, or *"},
		{"session.geoip.file", text(&b.LocationFile), "a MaxMind database that locates clients"},
	}...)
	table = append(table, s.callbackProperties()...)
	table = append(table, queueProperties("callback", &login.CallbackQueue, qos.OverflowClose, qos.OverflowRefuse)...)
	table = append(table, queueProperties("subject", &login.SubjectQueue)...)
	return append(table, []property{
		{"queue/callback/conflate", boolean(&login.CallbackQueue.Conflate), "a newer update replaces a waiting one of its topic"},
		{"queue/history/maxEntries", history(topic), "the messages that a topic keeps"},
		{"topic.destroyDelay", duration(&topic.DestroyDelay), "how long an unused topic lasts; -1 for ever"},

		{"deadMessages.maxBytes", size(&b.Limits.DeadMessageBytes, 0), "the dead messages that are kept; 0 for no limit"},
		{"deadMessages.maxAge", duration(&b.Limits.DeadMessageAge), "how long a dead message is kept; 0 for no limit"},

		{"limits.memory", budget(&b.Limits.Memory), "the memory for all that the broker holds; 0 for no limit"},
		{"limits.diskFree", size(&b.Limits.DiskFree, 0), "the room that persistent work must leave on the store's disk"},
		{"limits.queueDiskBytes", size(&b.Limits.QueueDiskBytes, 0), "the persistent messages of a queue without a stated limit; 0 for no limit"},
		{"limits.requestBytes", size(&lasting.MaxMessageBytes, 1<<10), "the size of a request, after inflating"},
		{"limits.documentBytes", size(&reader.MaxBytes, 1<<10), "the size of a key or QoS"},
		{"limits.xmlDepth", number(&reader.MaxDepth, 8), "the nesting of a key, a QoS or filtered content"},
		{"limits.resultBytes", size(&b.Limits.ResultBytes, 1<<10), "the messages that one get returns"},
		{"limits.connections", number(&s.Connections, 1), "the open connections of each listener"},
		{"limits.networkTimeout", durationFrom(&lasting.NetworkTimeout, time.Millisecond), "the time to send a request or to read an answer"},
		{"limits.topics", number(&b.Limits.Topics, 1), "the topics"},
		{"limits.subscriptions", number(&b.Limits.Subscriptions, 1), "the subscriptions of one session"},
		{"limits.locks", number(&b.Limits.Locks, 1), "the locks that one session holds or awaits"},
		{"limits.handlers", number(&b.Limits.Handlers, 1), "the request paths that one session handles"},
		{"limits.mailboxes", number(&b.Limits.Mailboxes, 0), "the queues for point-to-point messages that no session takes yet"},
		{"limits.waitingCalls", number(&b.Limits.WaitingCalls, 0), "the calls that wait at one time"},
		{"limits.xpathSteps", number(&b.Limits.XPathSteps, 100_000), "the work of one XPath evaluation"},
		{"limits.queuedBytes", size(&b.Limits.QueuedBytes, 0), "the messages that all queues have in memory; 0 for no limit"},
		{"limits.historyBytes", size(&b.Limits.HistoryBytes, 0), "the messages of all histories; 0 for no limit"},
		{"limits.failedLogins", number(&b.Auth.FailedLogins, 0), "the wrong passwords of a user from one address in a minute; 0 for no limit"},
		{"limits.queueCacheBytes", size(&b.Limits.QueueCacheBytes, 0), "how much of each persistent backlog is read into memory at a time"},
	}...)
}

func (s *Settings) clusterProperties() []property {
	c := &s.Cluster
	return append([]property{
		{"cluster.listen", text(&c.Listen), "HOST:PORT for the other nodes; runs NATS in this process"},
		{"cluster.peers", list(&c.Peers), "the HOST:PORT of all nodes"},
		{"cluster.advertise", text(&c.Advertise), "the HOST:PORT at which others reach this node, if that is another"},
		{"cluster.nats.url", secret(&c.URL), "the servers of an existing JetStream cluster, in place of those three"},
		{"cluster.nats.credentials", text(&c.CredentialsFile), "a credentials file for them"},
		{"cluster.secret", secret(&c.Secret), "what the nodes share, or the token for those servers"},
		{"cluster.name", matching(&c.Name, "letters, digits, _ and -", `^[\w-]{1,64}$`), "tells clusters on one NATS apart"},
		{"cluster.dir", path(&c.Dir), "the folder of the node's files"},
		{"cluster.replicas", between(&c.Replicas, "a number from 0 to 5", 0, 5), "the servers that keep the log; 0 for each node up to 5, or 3 of an existing NATS"},
		{"cluster.lease", durationFrom(&c.Lease, time.Second), "the silence after which a node counts as lost"},
		{"cluster.takeoverTimeout", durationFrom(&s.TakeoverTimeout, time.Millisecond), "how long a session waits for a client who has lost its node"},
		{"cluster.logBytes", size(&c.LogBytes, 64<<10), "the least size of the log before a snapshot replaces it"},
		{"cluster.import", text(&c.Import), "a store or a backup, for an empty cluster to take over"},
	}, s.ClusterStores.properties("cluster.", "NATS servers")...)
}

func queueProperties(relating string, q *qos.Queue, moreRules ...qos.Overflow) []property {
	rules := append([]qos.Overflow{qos.OverflowDeadMessage, qos.OverflowDiscardOldest}, moreRules...)
	prefix := "queue/" + relating + "/"
	return []property{
		{prefix + "maxEntries", number(&q.MaxEntries, 0), "the messages in a " + relating + " queue; 0 for no limit"},
		{prefix + "maxBytes", size(&q.MaxBytes, 0), "the bytes in a " + relating + " queue; 0 for 10MiB in memory and limits.queueDiskBytes on disk"},
		{prefix + "onOverflow", choice(&q.OnOverflow, rules...), "what happens when it is full"},
	}
}
