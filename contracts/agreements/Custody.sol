// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

/// @title Takes in and pays out exact amounts of an ERC-20, or of the native coin as token zero
/// @dev Whatever calls `_collect` or `_pay` must be `nonReentrant`, since both compare balances around a transfer.
abstract contract Custody is ReentrancyGuardTransient {
    using SafeERC20 for IERC20;

    /// @dev Bounds what a receiver can make someone else's transaction burn.
    uint256 private constant PAYOUT_GAS = 200_000;

    /// @notice Payouts that failed, and wait for `withdraw`.
    mapping(address token => mapping(address account => uint256)) public owed;

    event PayoutKept(address indexed token, address indexed account, uint256 indexed amount);
    event Withdrawn(address indexed token, address indexed account, address indexed to, uint256 amount);

    error WrongValue(uint256 sent, uint256 expected);
    error InexactTransfer(address token, uint256 moved, uint256 expected);
    error NothingOwed(address token, address account);
    error InvalidReceiver(address receiver);
    error NotSelf(address caller);

    /// @notice Sends all that the caller is owed of `token` to `to`.
    function withdraw(address token, address to) external nonReentrant {
        _requireReceiver(to);
        uint256 amount = owed[token][msg.sender];
        require(amount > 0, NothingOwed(token, msg.sender));
        owed[token][msg.sender] = 0;
        emit Withdrawn(token, msg.sender, to, amount);
        _send(token, to, amount);
    }

    /// @dev External only so that `_pay` can cap its gas, and undo all of it when it fails.
    function payOut(address token, address to, uint256 amount) external {
        require(msg.sender == address(this), NotSelf(msg.sender));
        _send(token, to, amount);
    }

    /// @dev Takes `amount` from the caller. A token that delivers any other amount, as one with a fee does, is refused.
    function _collect(address token, uint256 amount) internal {
        uint256 value = token == address(0) ? amount : 0;
        require(msg.value == value, WrongValue(msg.value, value));
        if (token == address(0)) return;
        uint256 held = IERC20(token).balanceOf(address(this));
        IERC20(token).safeTransferFrom(msg.sender, address(this), amount);
        uint256 arrived = IERC20(token).balanceOf(address(this)) - held;
        require(arrived == amount, InexactTransfer(token, arrived, amount));
    }

    /// @dev A receiver cannot make this fail: what it does not take is kept for it.
    function _pay(address token, address to, uint256 amount) internal {
        try this.payOut{gas: PAYOUT_GAS}(token, to, amount) {
            return;
        } catch {
            owed[token][to] += amount;
            emit PayoutKept(token, to, amount);
        }
    }

    function _requireReceiver(address receiver) internal view {
        require(receiver != address(0) && receiver != address(this), InvalidReceiver(receiver));
    }

    function _send(address token, address to, uint256 amount) private {
        if (token == address(0)) return Address.sendValue(payable(to), amount);
        uint256 held = IERC20(token).balanceOf(address(this));
        IERC20(token).safeTransfer(to, amount);
        // A token that began to charge its sender on top would take the fee from other agreements.
        uint256 left = held - IERC20(token).balanceOf(address(this));
        require(left == amount, InexactTransfer(token, left, amount));
    }
}
