# Plays the round that libraries_test.go describes: client.pl LIBRARY BROKER_URL
use strict;
use warnings;
use Encode qw(encode_utf8 decode_utf8);

my ($library, $url) = @ARGV;
$| = 1;

my ($call, $serve);
# $text makes an argument of UTF-8. Two of the libraries take characters, and XMLRPC::Lite takes bytes.
my $text = \&decode_utf8;

sub update {
    my $content = $_[-2]; # counted from the end, since XMLRPC::Lite puts a class first
    print "update $content\n";
    die "no thanks\n" if $content eq 'poison';
    return 'OK';
}

sub ping { return 'OK' }

if ($library eq 'RPC::XML') {
    require RPC::XML::Client;
    require RPC::XML::Server;
    no warnings 'once';
    $RPC::XML::ENCODING = 'utf-8';
    my $client = RPC::XML::Client->new($url);
    $call = sub {
        my $answer = $client->send_request(@_);
        die $answer unless ref $answer;
        die $answer->string if $answer->is_fault;
        return $answer->value;
    };
    $serve = sub {
        my $server = RPC::XML::Server->new(host => '127.0.0.1');
        $server->add_function({name => 'update', code => \&update});
        $server->add_function({name => 'ping', code => \&ping});
        $_[0]->($server->url);
        $server->server_loop;
    };
} elsif ($library eq 'XMLRPC::Lite') {
    require XMLRPC::Lite;
    require XMLRPC::Transport::HTTP;
    $text = sub { $_[0] };
    my $client = XMLRPC::Lite->proxy($url);
    $call = sub {
        my $answer = $client->call(@_);
        die $answer->faultstring if $answer->fault;
        return $answer->result;
    };
    $serve = sub {
        my $server = XMLRPC::Transport::HTTP::Daemon->new(LocalAddr => '127.0.0.1');
        $server->dispatch_to('update', 'ping');
        $_[0]->($server->url);
        $server->handle;
    };
} else {
    require Frontier::Client;
    require Frontier::RPC2;
    require HTTP::Daemon;
    require MIME::Base64;
    my $client = Frontier::Client->new(url => $url);
    $call = sub { $client->call(@_) };
    $serve = sub {
        # Frontier::Daemon does the same, but cannot tell its port before it serves.
        my $server = HTTP::Daemon->new(LocalAddr => '127.0.0.1');
        my %methods = (update => sub { update(MIME::Base64::decode($_[2]->value), $_[3]) }, ping => \&ping);
        $_[0]->($server->url);
        while (my $connection = $server->accept) {
            my $request = $connection->get_request or next;
            my $answer = Frontier::RPC2->new->serve($request->content, \%methods);
            $connection->send_response(HTTP::Response->new(200, 'OK', ['Content-Type' => 'text/xml'], $answer));
        }
    };
}

my $key = $text->("<key oid='grün'/>");
my $login = $call->('authenticate.connectSingleChannel', '', "<qos>
  <securityService><user>ida</user><passwd>secret</passwd></securityService>
  <callback type='XMLRPC'><attribute name='emptyArrayWhenIdle'>true</attribute></callback></qos>");
my ($ida) = $login =~ /sessionId='(.*?)'/;
$call->('xmlBlaster.subscribe', $ida, $key, '');
print 'idle ', scalar @{$call->('xmlBlaster.updateRequest', $ida, '1', 'true')}, "\n";
$call->('xmlBlaster.publish', $ida, $key, $text->('<ä> & €'), '');
print 'get ', encode_utf8($call->('xmlBlaster.get', $ida, $key, '', 'true')->[0][1]), "\n";
my (undef, $request, $messages) = @{$call->('xmlBlaster.updateRequest', $ida, '20000', 'true')};
print 'poll ', encode_utf8($messages->[0][1]), "\n";
$call->('xmlBlaster.updateAckOrException', $ida, $request, ['OK'], '');
$call->('authenticate.logout', $ida);
eval { $call->('xmlBlaster.get', $ida, $key, '') };
print 'fault ', $@ =~ /errorCode=\[(.*?)\]/, "\n";

$serve->(sub {
    my $joe = $call->('authenticate.login', 'joe', 'secret', "<qos><callback type='XMLRPC'>$_[0]</callback></qos>", '');
    $call->('xmlBlaster.subscribe', $joe, "<key oid='news'/>", '');
    $call->('xmlBlaster.publish', $joe, "<key oid='news'/>", $_, '') for qw(poison first second);
});
