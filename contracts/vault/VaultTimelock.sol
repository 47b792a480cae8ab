// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {Pausable} from "@openzeppelin/contracts/utils/Pausable.sol";

/// The owner, the pause and the timelock. A call that widens access is queued the first time that the owner makes it,
/// and takes effect when the owner makes the very same call after the wait. With no timelock it takes effect at once.
abstract contract VaultTimelock is Ownable2Step, Pausable {
    /// What a change is about, together with an address. A removal cancels the queued changes about the same thing.
    enum Topic {
        Timelock,
        Owner,
        Pause,
        Asset,
        Payee,
        AnyPayee,
        Module,
        Delegate
    }

    struct Change {
        /// The hash of the call.
        bytes32 id;
        Topic topic;
        address subject;
        uint48 readyAt;
    }

    uint256 private constant LONGEST_TIMELOCK = 365 days;
    /// A change that could be kept ready for ever would give no notice at all.
    uint256 private constant GRACE = 14 days;
    uint256 private constant MOST_QUEUED = 64;

    uint32 public timelock;
    /// Grows with each removal, and so orders removals and reservations within a block.
    uint48 internal _removals;
    mapping(Topic => mapping(address => uint48)) internal _lastRemoval;
    /// The call of each change that was ever queued.
    mapping(bytes32 id => bytes) public callOf;
    Change[] private _queue;

    event ChangeQueued(bytes32 indexed id, uint48 indexed readyAt, bytes call);
    event ChangeCancelled(bytes32 indexed id);
    /// Every change of policy that takes effect, whether it waited or not.
    event Changed(Topic indexed topic, address indexed subject, bytes call);

    error TooEarly(uint48 readyAt);
    error NoSuchChange(bytes32 id);
    error TimelockTooLong(uint256 most);
    error ListFull(uint256 most);
    error OwnerRequired();

    constructor(uint32 delay) {
        _setTimelock(delay);
    }

    /// A longer timelock cancels everything queued, since none of it would have waited long enough.
    function setTimelock(uint32 delay) external {
        if (!_decide(Topic.Timelock, address(0), delay < timelock)) return;
        if (delay > timelock) _cancelAll();
        _setTimelock(delay);
    }

    function pause() external {
        _narrow(Topic.Pause, address(0));
        if (!paused()) _pause();
    }

    function unpause() external whenPaused {
        if (_widen(Topic.Pause, address(0))) _unpause();
    }

    function cancel(bytes32 id) external onlyOwner {
        uint256 index = _indexOf(id);
        require(index < _queue.length, NoSuchChange(id));
        _cancel(index);
    }

    /// In no order. Those past `readyAt` by more than 14 days have lapsed.
    function queue() external view returns (Change[] memory) {
        return _queue;
    }

    /// The zero address takes an offer back.
    function transferOwnership(address to) public override {
        if (_decide(Topic.Owner, address(0), to != address(0))) super.transferOwnership(to);
    }

    function renounceOwnership() public pure override {
        revert OwnerRequired();
    }

    function _transferOwnership(address to) internal override {
        _cancelAll();
        super._transferOwnership(to);
    }

    /// Whether the change takes effect in this call.
    function _decide(Topic topic, address subject, bool widens) internal returns (bool) {
        if (widens) return _widen(topic, subject);
        _narrow(topic, subject);
        return true;
    }

    /// Whether the change takes effect in this call. If not, it has been queued.
    function _widen(Topic topic, address subject) internal onlyOwner returns (bool) {
        bytes32 id = keccak256(msg.data);
        uint256 index = _indexOf(id);
        bool due = timelock == 0;
        if (index < _queue.length) {
            uint48 readyAt = _queue[index].readyAt;
            require(due || block.timestamp >= readyAt, TooEarly(readyAt));
            due = due || block.timestamp <= readyAt + GRACE;
            _drop(index);
        }
        if (due) emit Changed(topic, subject, msg.data);
        else _enqueue(Change(id, topic, subject, uint48(block.timestamp) + timelock));
        return due;
    }

    function _narrow(Topic topic, address subject) internal onlyOwner {
        _lastRemoval[topic][subject] = ++_removals;
        for (uint256 i = _queue.length; i > 0; --i) {
            if (_queue[i - 1].topic == topic && _queue[i - 1].subject == subject) _cancel(i - 1);
        }
        emit Changed(topic, subject, msg.data);
    }

    function _setTimelock(uint32 delay) private {
        require(delay <= LONGEST_TIMELOCK, TimelockTooLong(LONGEST_TIMELOCK));
        timelock = delay;
    }

    function _enqueue(Change memory change) private {
        for (uint256 i = _queue.length; i > 0; --i) {
            if (block.timestamp > _queue[i - 1].readyAt + GRACE) _cancel(i - 1);
        }
        require(_queue.length < MOST_QUEUED, ListFull(MOST_QUEUED));
        _queue.push(change);
        callOf[change.id] = msg.data;
        emit ChangeQueued(change.id, change.readyAt, msg.data);
    }

    function _cancelAll() private {
        for (uint256 i = _queue.length; i > 0; --i) _cancel(i - 1);
    }

    function _cancel(uint256 index) private {
        emit ChangeCancelled(_queue[index].id);
        _drop(index);
    }

    function _drop(uint256 index) private {
        _queue[index] = _queue[_queue.length - 1];
        _queue.pop();
    }

    /// The length of the queue, if `id` is not in it.
    function _indexOf(bytes32 id) private view returns (uint256 index) {
        while (index < _queue.length && _queue[index].id != id) ++index;
    }
}
